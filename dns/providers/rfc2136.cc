#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <set>

#include "base/async/fiber.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/providers/provider.h"
#include "dns/wire/data.h"
#include "dns/wire/ldns.h"
#include "dns/wire/message.h"

namespace ans::dns {
namespace {

// ldns 1.8 has no other that is still thought safe (RFC 8945).
constexpr std::array<std::string_view, 3> kAlgorithms = {"hmac-sha256", "hmac-sha512", "hmac-sha1"};
constexpr std::uint16_t kFudgeSeconds = 300;
// A message holds 65,535 bytes, and ldns signs it in a buffer of that same size.
constexpr std::size_t kMaxUpdateBytes = 60000;
constexpr std::size_t kTsigMacField = 3;
constexpr std::size_t kTsigErrorField = 5;
constexpr std::uint16_t kBadTime = 18;

// With absolute names. No error repeats a field, which could be the secret in the wrong place.
Result<TsigKey> Normalize(const TsigKey& key) {
  std::string algorithm = Lower(key.algorithm);
  if (algorithm.ends_with('.')) algorithm.pop_back();
  if (std::ranges::find(kAlgorithms, algorithm) == kAlgorithms.end()) {
    return Invalid(
        fmt::format("the TSIG algorithm must be one of {}", fmt::join(kAlgorithms, ", ")));
  }
  const auto name = Name::Parse(key.name);
  if (!name) return Invalid("the TSIG key's name is not a DNS name");
  const std::string secret(Trim(key.secret));
  if (secret.empty() || !FromBase64(secret)) return Invalid("the TSIG secret is not base64");
  return TsigKey{name->absolute(), algorithm + ".", secret};
}

Status Push(const wire::Packet& update, ldns_pkt_section section, ldns_rr_class klass,
            const Record& record, std::string_view data) {
  Owned<ldns_rr, ldns_rr_free> entry(ldns_rr_new());
  ldns_rr_set_owner(entry.get(), ldns_dname_new_frm_str(record.name.absolute().c_str()));
  ldns_rr_set_type(entry.get(), static_cast<ldns_rr_type>(record.type));
  ldns_rr_set_class(entry.get(), klass);
  ldns_rr_set_ttl(entry.get(), klass == LDNS_RR_CLASS_IN ? record.ttl : 0);
  if (!data.empty()) {
    ldns_rr_push_rdf(entry.get(),
                     ldns_rdf_new_frm_data(LDNS_RDF_TYPE_UNKNOWN, data.size(), data.data()));
  }
  if (!ldns_pkt_push_rr(update.get(), section, entry.release())) return Internal("out of memory");
  return {};
}

Result<wire::Packet> BuildUpdate(const Name& zone, const ChangeSet& changes) {
  // An update keeps its prerequisites and its changes where an answer has these (RFC 2136).
  constexpr auto kPrerequisites = LDNS_SECTION_ANSWER;
  constexpr auto kChanges = LDNS_SECTION_AUTHORITY;
  wire::Packet update = ANS_TRY(wire::NewPacket(zone.absolute(), LDNS_RR_TYPE_SOA));
  ldns_pkt_set_opcode(update.get(), LDNS_PACKET_UPDATE);

  std::size_t bytes = 0;
  std::set<Name> without_alias;
  for (const auto* records : {&changes.remove, &changes.add}) {
    const bool adding = records == &changes.add;
    for (const auto& record : *records) {
      const std::string data = ANS_TRY(wire::DataOf(record));
      bytes += 2 * (record.name.text().size() + 12) + data.size();
      if (bytes > kMaxUpdateBytes) {
        return Fail(ErrorKind::kTooLarge, "DNS_UPDATE_TOO_LARGE",
                    "the change does not fit in one DNS message");
      }
      ANS_TRY(Push(update, kChanges, adding ? LDNS_RR_CLASS_IN : LDNS_RR_CLASS_NONE, record, data));
      if (adding && record.type != Type::kCname) without_alias.insert(record.name);
    }
  }
  // A server ignores a record that is added beside a CNAME, and reports success.
  for (const auto& record : changes.remove) {
    if (record.type == Type::kCname) without_alias.erase(record.name);
  }
  for (const auto& name : without_alias) {
    ANS_TRY(Push(update, kPrerequisites, LDNS_RR_CLASS_NONE, {name, Type::kCname}, ""));
  }
  return update;
}

// Knot 3.2 times its events in whole seconds. If a zone that was updated late in one second is idle
// as the next begins, its updates wait until as late in that one. So an update that is nearly last
// in its second is timed to be at work then. This helps where the server's clock agrees with ours.
void StraddleTurnOfSecond(Duration last_update_took) {
  constexpr Duration kLongestHold = 60ms;
  const Duration lead = std::min<Duration>(last_update_took / 4, 10ms);
  const auto left = 1s - std::chrono::system_clock::now().time_since_epoch() % 1s;
  if (left > lead && left < kLongestHold) async::Sleep(std::chrono::floor<Duration>(left - lead));
}

class Rfc2136 : public Provider {
 public:
  Rfc2136(const Name& zone, Rfc2136Options options)
      : Provider(zone),
        options_(std::move(options)),
        primary_({.resolvers = {options_.server},
                  .name_servers = {{zone, {options_.server}}},
                  .timeout = options_.timeout}) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    return primary_.Sets(records);
  }

 private:
  Status Write(const ChangeSet& changes) override {
    const TsigKey& key = options_.key;
    const wire::Packet update = ANS_TRY(BuildUpdate(zone(), changes));
    if (ldns_pkt_tsig_sign(update.get(), key.name.c_str(), key.secret.c_str(), kFudgeSeconds,
                           key.algorithm.c_str(), nullptr) != LDNS_STATUS_OK) {
      return Internal("cannot sign the update");
    }
    const std::string request = ANS_TRY(wire::Serialize(update));
    StraddleTurnOfSecond(last_update_took_);
    const auto start = std::chrono::steady_clock::now();
    const std::string bytes =
        ANS_TRY(wire::ExchangeOverTcp(options_.server, request, options_.timeout));
    last_update_took_ = std::chrono::floor<Duration>(std::chrono::steady_clock::now() - start);
    const wire::Packet reply = ANS_TRY(wire::ParsePacket(bytes));
    const bool authentic = ldns_pkt_tsig_verify(
        reply.get(), wire::Octets(bytes), bytes.size(), key.name.c_str(), key.secret.c_str(),
        ldns_rr_rdf(ldns_pkt_tsig(update.get()), kTsigMacField));

    const auto rcode = ldns_pkt_get_rcode(reply.get());
    if (authentic && rcode == LDNS_RCODE_NOERROR) return {};
    if (authentic && rcode == LDNS_RCODE_YXRRSET) return AliasConflict(changes);
    if (rcode == LDNS_RCODE_NOERROR) {
      return Unavailable(options_.server.text() + " answered without a valid TSIG signature");
    }
    std::string message = fmt::format("{} refused the update with {}{}", options_.server.text(),
                                      wire::RcodeName(rcode), Advice(reply));
    return rcode == LDNS_RCODE_SERVFAIL ? Failed(std::move(message)) : Refused(std::move(message));
  }

  static Failure AliasConflict(const ChangeSet& changes) {
    std::set<std::string> names;
    for (const auto& record : changes.add) names.insert(record.name.text());
    return Conflict(
        fmt::format("no record can be added beside the CNAME at {}", fmt::join(names, " or ")));
  }

  [[nodiscard]] std::string Advice(const wire::Packet& reply) const {
    const ldns_rr* tsig = ldns_pkt_tsig(reply.get());
    const ldns_rdf* error = tsig != nullptr ? ldns_rr_rdf(tsig, kTsigErrorField) : nullptr;
    if (error != nullptr && ldns_rdf2native_int16(error) == kBadTime) {
      return ": its clock and ours differ";
    }
    return ": check the TSIG key " + options_.key.name + " and what it may update";
  }

  Rfc2136Options options_;
  Authority primary_;
  std::atomic<Duration> last_update_took_{};
};

}  // namespace

Result<TsigKey> TsigKey::Parse(std::string_view text) {
  const auto parts = Split(Trim(text), ':');
  if (parts.size() != 3) return Invalid("a TSIG key is written as algorithm:name:secret");
  return Normalize({.name = parts[1], .algorithm = parts[0], .secret = parts[2]});
}

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const Rfc2136Options& options) {
  if (!http::IsIpAddress(options.server.address) || options.server.port <= 0) {
    return Invalid("server: give the primary's IP address and port");
  }
  Rfc2136Options checked = options;
  checked.key = ANS_TRY(Normalize(options.key));
  return std::make_unique<Rfc2136>(zone, std::move(checked));
}

}  // namespace ans::dns
