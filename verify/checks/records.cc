#include "verify/checks/records.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/digest.h"
#include "base/text/strings.h"

namespace ans::verify {
namespace {

// RFC 6698: usages 1 and 3 are about the leaf, and 0 and 2 about an issuer.
bool AboutLeaf(const dns::Tlsa& tlsa) { return tlsa.usage == 1 || tlsa.usage == 3; }
bool AboutIssuer(const dns::Tlsa& tlsa) { return tlsa.usage == 0 || tlsa.usage == 2; }

bool Names(const dns::Tlsa& tlsa, const certs::Certificate& certificate) {
  return tlsa.Matches(certificate.der(), certificate.public_key().der());
}

// Only SHA-256 hashes are sealed, so a record with SHA-512 cannot match.
bool Names(const dns::Tlsa& tlsa, const SealedCertificate& sealed) {
  if (tlsa.selector > 1 || tlsa.matching_type > 1) return false;
  return (tlsa.matching_type == 0 ? Sha256(tlsa.data) : tlsa.data) ==
         (tlsa.selector == 0 ? sealed.fingerprint : sealed.spki_sha256);
}

}  // namespace

HostRecords::HostRecords(const dns::Resolver& resolver, dns::Name host, std::uint16_t port,
                         Tier tier)
    : host_(std::move(host)), tlsa_prefix_(fmt::format("_{}._tcp", port)), tier_(tier) {
  std::vector<dns::Question> questions;
  const auto ask = [&](std::string_view prefix, dns::Type type) {
    const auto name = host_.Child(prefix);
    if (!name) return;
    questions.push_back({*name, type});
    lookups_.push_back({std::string(prefix), dns::Answer()});
  };
  for (const auto prefix : {dns::kRaBadgePrefix, dns::kAnsBadgePrefix, dns::kAnsPrefix}) {
    ask(prefix, dns::Type::kTxt);
  }
  if (port != 0 && tier >= Tier::kSilver) ask(tlsa_prefix_, dns::Type::kTlsa);
  if (tier == Tier::kGold) ask(dns::kIdentityPrefix, dns::Type::kTlsa);
  auto answers = resolver.LookupFresh(questions);
  for (std::size_t i = 0; i < answers.size(); ++i) lookups_[i].answer = std::move(answers[i]);
}

Result<std::vector<dns::Record>> HostRecords::At(std::string_view prefix, bool required) const {
  const std::string name = fmt::format("{}.{}", prefix, host_.text());
  const auto lookup = std::ranges::find(lookups_, prefix, &Lookup::prefix);
  if (lookup == lookups_.end()) return Invalid(name + " is too long a name");
  if (!lookup->answer) return Unavailable(lookup->answer.error().message);
  const dns::Answer& answer = *lookup->answer;
  if (answer.security == dns::Security::kBogus) {
    return Invalid(name + " fails DNSSEC: " + answer.reason);
  }
  if (answer.records.empty() && required) return Invalid("there is no record at " + name);
  if (answer.security != dns::Security::kSecure && tier_ != Tier::kBronze) {
    return Invalid(fmt::format("{} is not under DNSSEC, which {} needs", name, TierName(tier_)));
  }
  return answer.records;
}

Result<std::vector<dns::RaBadge>> HostRecords::Badges() const {
  std::vector<dns::RaBadge> badges;
  for (const dns::Record& record : ANS_TRY(At(dns::kRaBadgePrefix))) {
    if (auto badge = dns::RaBadge::Parse(record.value)) badges.push_back(*std::move(badge));
  }
  if (badges.empty()) return Invalid("no record at _ra-badge." + host_.text() + " is well formed");
  return badges;
}

bool HostRecords::badges_signed() const {
  const auto lookup = std::ranges::find(lookups_, dns::kRaBadgePrefix, &Lookup::prefix);
  return lookup != lookups_.end() && lookup->answer &&
         lookup->answer->security == dns::Security::kSecure;
}

Finding HostRecords::CheckPointers(const SealedEntry& entry,
                                   const std::string& registrar_url) const {
  const auto pointers = At(dns::kAnsPrefix, /*required=*/false);
  if (!pointers) return Finding::Of(pointers.error());
  for (const dns::Record& sealed : entry.records) {
    const auto wanted = dns::AnsPointer::Parse(sealed.value);
    if (sealed.name.first_label() != dns::kAnsPrefix || !wanted) continue;
    if (std::ranges::none_of(*pointers, [&](const dns::Record& record) {
          return dns::AnsPointer::Parse(record.value).value_or(dns::AnsPointer()).url ==
                 wanted->url;
        })) {
      return Finding::Failed(sealed.name.text() + " does not lead to the sealed " + wanted->url);
    }
  }
  const auto badges = At(dns::kAnsBadgePrefix, /*required=*/false);
  if (!badges) return Finding::Of(badges.error());
  for (const dns::Record& record : *badges) {
    const auto badge = dns::AnsBadge::Parse(record.value);
    if (badge && badge->version == "v" + entry.version &&
        !LeadsTo(badge->url, entry, registrar_url)) {
      return Finding::Failed(record.name.text() + " leads elsewhere: " + Quote(badge->url));
    }
  }
  return Finding::Passed("_ans and _ans-badge agree with the entry");
}

template <typename Matches>
Finding HostRecords::MatchTlsa(std::string_view prefix, std::string_view what,
                               const Matches& matches) const {
  const auto records = At(prefix);
  if (!records) return Finding::Of(records.error());
  for (const dns::Record& record : *records) {
    const auto tlsa = dns::Tlsa::Parse(record.value);
    if (tlsa && matches(*tlsa)) {
      return Finding::Passed(fmt::format("{} {} {} at {} matches {}, under DNSSEC", tlsa->usage,
                                         tlsa->selector, tlsa->matching_type, prefix, what));
    }
  }
  return Finding::Failed(fmt::format("no record at {}.{} matches {}", prefix, host_.text(), what));
}

Finding HostRecords::CheckTlsa(const certs::Chain& path, bool trusted) const {
  return MatchTlsa(tlsa_prefix_, "the certificate", [&](const dns::Tlsa& tlsa) {
    if (AboutLeaf(tlsa)) return Names(tlsa, path.front());
    return trusted && AboutIssuer(tlsa) &&
           std::any_of(path.begin() + 1, path.end(),
                       [&](const certs::Certificate& issuer) { return Names(tlsa, issuer); });
  });
}

Finding HostRecords::CheckIdentity(const certs::Certificate& presented) const {
  return MatchTlsa(dns::kIdentityPrefix, "the identity key", [&](const dns::Tlsa& tlsa) {
    return AboutLeaf(tlsa) && Names(tlsa, presented);
  });
}

Finding HostRecords::CheckIdentity(const SealedEntry& entry, Time now) const {
  return MatchTlsa(dns::kIdentityPrefix, "the sealed identity key", [&](const dns::Tlsa& tlsa) {
    return AboutLeaf(tlsa) &&
           std::ranges::any_of(entry.identity_certificates, [&](const SealedCertificate& sealed) {
             return now < sealed.not_after && Names(tlsa, sealed);
           });
  });
}

bool LeadsTo(const std::string& url, const SealedEntry& entry, const std::string& registrar_url) {
  if (url == registrar_url + "/registration/" + entry.id ||
      url == registrar_url + "/v1/agents/" + entry.id) {
    return true;
  }
  return std::ranges::any_of(entry.records, [&](const dns::Record& sealed) {
    return dns::RaBadge::Parse(sealed.value).value_or(dns::RaBadge()).url == url ||
           dns::AnsBadge::Parse(sealed.value).value_or(dns::AnsBadge()).url == url;
  });
}

}  // namespace ans::verify
