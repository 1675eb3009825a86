#include "verify/verifier.h"

#include <fmt/format.h>

#include "base/digest.h"
#include "base/http/fetcher.h"
#include "base/text/strings.h"
#include "verify/checks/absences.h"
#include "verify/checks/badge.h"
#include "verify/checks/pins.h"
#include "verify/checks/revocation.h"
#include "verify/checks/versions.h"
#include "verify/documents.h"

namespace ans::verify {

struct Verifier::State {
  State(Options given, const Clock& time, dns::Resolver dns, certs::Roots roots)
      : options(std::move(given)),
        clock(time),
        resolver(std::move(dns)),
        web_roots(std::move(roots)),
        fetcher(options.fetch),
        registrar_client({.trusted_roots = options.fetch.trusted_roots}),
        public_ca_client({.trusted_roots = options.fetch.trusted_roots,
                          .allow_address = [this](std::string_view ip) { return MayReach(ip); },
                          .resolve = options.fetch.resolve}) {}

  [[nodiscard]] bool MayReach(std::string_view address) const {
    return http::MayReach(address, options.fetch.allowed_ranges);
  }

  [[nodiscard]] std::vector<PinnedRegistrar*> AllRegistrars() const {
    std::vector<PinnedRegistrar*> all;
    all.reserve(registrars.size());
    for (const auto& registrar : registrars) all.push_back(registrar.get());
    return all;
  }

  Options options;
  const Clock& clock;
  dns::Resolver resolver;
  certs::Roots web_roots;
  http::Fetcher fetcher;
  http::Client registrar_client;
  http::Client public_ca_client;
  std::vector<std::unique_ptr<PinnedRegistrar>> registrars;
  Absences absences{clock, options.missing_period};
};

namespace {

// Leaves only the `registrars` whose CA issued the certificate: no other can speak for it.
Result<certs::Chain> IdentityPath(const certs::Chain& presented,
                                  std::vector<PinnedRegistrar*>& registrars) {
  std::vector<PinnedRegistrar*> issuers;
  Result<certs::Chain> best = Invalid("no registrar is pinned");
  for (PinnedRegistrar* registrar : registrars) {
    auto path = registrar->VerifyIdentity(presented);
    if (path) issuers.push_back(registrar);
    if (path || (!best && !best.error().transient())) best = std::move(path);
  }
  if (best) registrars = std::move(issuers);
  return best;
}

// The checks of one peer that follow the TLS handshake.
class Inquiry {
 public:
  // `port` is 0 for a client. `presented` is empty if the server could not be reached.
  Inquiry(Verifier::State& state, Report& report, Claim claim, std::uint16_t port,
          const certs::Chain& presented)
      : state_(state),
        options_(state.options),
        report_(report),
        claim_(std::move(claim)),
        port_(port),
        path_(presented),
        registrars_(state.AllRegistrars()),
        records_(state.resolver, claim_.host, port, options_.tier) {
    if (!presented.empty()) claim_.certificate = &presented.front();
  }

  void Run(NewKey new_key) {
    report_.host = claim_.host.text();
    trusted_ = report_.Add("certificate_chain", Chain());
    const Version version =
        ChooseVersion(claim_, records_, registrars_, state_.clock, options_.max_badge_age);
    report_.agent = version.report.agent;
    report_.warnings = version.report.warnings;
    report_.good_until = version.report.good_until;
    for (const Check& check : version.report.checks) report_.checks.push_back(check);
    report_.Add("agent_records", report_.agent
                                     ? records_.CheckPointers(*report_.agent, version.registrar_url)
                                     : Needs("a proved entry"));
    report_.Add("tlsa", Tlsa());
    report_.Add("identity_record", IdentityRecord());
    report_.Add("revocation", Revocation());
    AddDocuments(version.live);
    report_.Add("key_pin", Pin(new_key));
  }

 private:
  static Finding Needs(const std::string& what) { return Finding::CouldNotCheck("needs " + what); }
  static Finding OnlyAtGold() { return Finding::NotApplicable("only at gold"); }

  Finding Chain() {
    if (path_.empty()) return Needs("connection");
    const auto path = claim_.server
                          ? state_.web_roots.Verify(path_, state_.clock.Now(),
                                                    certs::Usage::kServer, claim_.host.text())
                          : IdentityPath(path_, registrars_);
    if (!path) return Finding::Of(path.error());
    path_ = *path;
    return Finding::Passed("leads to " + path_.back().subject());
  }

  [[nodiscard]] Finding Tlsa() const {
    if (!claim_.server) return Finding::NotApplicable("only for a server");
    if (options_.tier == Tier::kBronze) return Finding::NotApplicable("only at silver and gold");
    return path_.empty() ? Needs("connection") : records_.CheckTlsa(path_, trusted_);
  }

  [[nodiscard]] Finding IdentityRecord() const {
    if (options_.tier != Tier::kGold) return OnlyAtGold();
    if (!claim_.server) return records_.CheckIdentity(path_.front());
    return report_.agent ? records_.CheckIdentity(*report_.agent, state_.clock.Now())
                         : Needs("a proved entry");
  }

  // Addresses in a certificate are followed only if a trusted CA put them there.
  Finding Revocation() {
    if (!trusted_) return Needs("certificate_chain");
    Finding finding =
        CheckRevocation(claim_.server ? state_.public_ca_client : state_.registrar_client, path_,
                        state_.clock, options_.timeout);
    if (!claim_.server && finding.outcome == Outcome::kNotApplicable) {
      finding.outcome = Outcome::kCouldNotCheck;
    }
    return finding;
  }

  void AddDocuments(const std::vector<SealedEntry>& live) {
    if (!report_.agent) {
      for (const char* name : {"card", "schema"}) report_.Add(name, Needs("a proved entry"));
      return;
    }
    const SealedEntry& entry = *report_.agent;
    const Finding unattested = Finding::NotApplicable("not attested");
    const auto weigh = [&](const std::string& url, Finding found) {
      return state_.absences.Weigh(entry.id + " " + url, std::move(found));
    };
    report_.Add("card", entry.card_hash.empty()
                            ? unattested
                            : weigh(entry.card_url, Card(entry.card_url, live)));
    if (entry.schemas.empty()) report_.Add("schema", unattested);
    for (const SealedSchema& schema : entry.schemas) {
      report_.Add("schema", weigh(schema.url, Schema(schema, live)));
    }
  }

  Finding Card(const std::string& url, const std::vector<SealedEntry>& live) {
    std::vector<std::string> hashes;
    std::vector<std::string> unsigned_hashes;
    for (const SealedEntry& version : live) {
      if (version.card_url != url) continue;
      hashes.push_back(version.card_hash);
      unsigned_hashes.push_back(version.unsigned_card_hash);
    }
    return CheckCard(state_.fetcher, url, hashes, unsigned_hashes);
  }

  Finding Schema(const SealedSchema& schema, const std::vector<SealedEntry>& live) {
    std::vector<std::string> hashes;
    for (const SealedEntry& version : live) {
      for (const SealedSchema& other : version.schemas) {
        if (other.url == schema.url) hashes.push_back(other.hash);
      }
    }
    return CheckSchema(state_.fetcher, schema, std::move(hashes));
  }

  [[nodiscard]] Finding Pin(NewKey new_key) const {
    if (options_.tier != Tier::kGold) return OnlyAtGold();
    if (path_.empty()) return Needs("connection");
    const std::string& host = claim_.host.text();
    const KeyPin pin{claim_.server ? fmt::format("server {}:{}", host, port_) : "identity " + host,
                     claim_.server ? "" : claim_.version,
                     FormatDigest(path_.front().public_key().sha256())};
    PinWrite write = new_key == NewKey::kAccept ? PinWrite::kChange : PinWrite::kFirstUse;
    if (!report_.verified()) write = PinWrite::kNever;
    return CheckPin(options_.pin_file, pin, write, state_.clock.Now());
  }

  Verifier::State& state_;
  const Options& options_;
  Report& report_;
  Claim claim_;
  std::uint16_t port_;
  certs::Chain path_;  // as presented, until it is trusted
  bool trusted_ = false;
  std::vector<PinnedRegistrar*> registrars_;
  HostRecords records_;
};

Result<Claim> ClaimOf(const Target& target) {
  Claim claim{.host = ANS_TRY(In("host", dns::ParseHost(target.host)))};
  if (!target.version.empty()) claim.version = ANS_TRY(In("version", ParseVersion(target.version)));
  if (target.port == 0) return Invalid("port: must be from 1 to 65535");
  return claim;
}

// From the short name, ans://v1.5.0.HOST.
Result<Claim> ClaimOf(const certs::Chain& chain) {
  if (chain.empty()) return Invalid("there is no certificate");
  constexpr std::string_view kScheme = "ans://";
  const certs::Names& names = chain.front().names();
  for (const std::string& host : names.dns) {
    for (const std::string& uri : names.uris) {
      if (!uri.starts_with(kScheme) || !uri.ends_with("." + host)) continue;
      const std::string version =
          uri.substr(kScheme.size(), uri.size() - kScheme.size() - host.size() - 1);
      Claim claim{.host = ANS_TRY(dns::ParseHost(host)), .server = false};
      claim.version = ANS_TRY(ParseVersion(version));
      return claim;
    }
  }
  return Invalid("it is no identity certificate: it has no ans:// name for its host");
}

Result<Connection> Reach(const Verifier::State& state, const Target& target, const dns::Name& host,
                         const Credentials* identity) {
  const Duration timeout = state.options.timeout;
  if (target.address) return Connection::Dial(*target.address, host.text(), identity, timeout);
  Failure failure = Unavailable(host.text() + " has no address");
  for (const std::string& address : ANS_TRY(state.resolver.Addresses(host.text()))) {
    auto connection = Connection::Dial({address, target.port}, host.text(), identity, timeout);
    if (connection) return connection;
    failure = Failure(connection.error());
  }
  return failure;
}

Peer Visit(Verifier::State& state, const Target& target, const Credentials* identity,
           NewKey new_key) {
  Peer peer{{.tier = state.options.tier, .host = target.host}};
  const auto claim = ClaimOf(target);
  if (!claim) {
    peer.report.Add("name", Finding::Of(claim.error()));
    return peer;
  }
  auto connection = Reach(state, target, claim->host, identity);
  peer.report.Add("connection", connection ? Finding::Passed("the server holds its key")
                                           : Finding::Of(connection.error()));
  const certs::Chain presented = connection ? connection->peer_chain() : certs::Chain();
  Inquiry(state, peer.report, *claim, target.port, presented).Run(new_key);
  if (peer.report.verified()) peer.connection = *std::move(connection);
  return peer;
}

Report StandingAt(const Verifier::State& state, PinnedRegistrar& registrar, const Claim& claim,
                  const std::string& id) {
  Report report = CheckBadge(registrar, {claim.host, id, claim.version}, state.clock,
                             state.options.max_badge_age);
  report.host = claim.host.text();
  AddSealedCheck(claim, state.clock.Now(), report);
  return report;
}

}  // namespace

Result<Verifier> Verifier::Create(Options options, const Clock& clock) {
  if (options.registrars.empty()) return Invalid("registrars: none is pinned");
  if (options.tier == Tier::kGold && options.pin_file.empty()) {
    return Invalid("pin_file: gold needs a file to keep keys in");
  }
  const dns::Resolver resolver = ANS_TRY(dns::Resolver::Create(options.dns));
  if (!options.fetch.resolve) {
    options.fetch.resolve = [resolver](const std::string& host) {
      return resolver.Addresses(host);
    };
  }
  const std::string& pem = options.fetch.trusted_roots;
  certs::Roots roots =
      ANS_TRY(In("public roots", pem.empty() ? certs::Roots::System() : certs::Roots::Parse(pem)));
  auto state = std::make_shared<State>(std::move(options), clock, resolver, std::move(roots));
  for (const Registrar& pins : state->options.registrars) {
    state->registrars.push_back(ANS_TRY(
        In("registrar " + Quote(pins.id),
           PinnedRegistrar::Create(pins, state->registrar_client, clock, state->options.timeout))));
  }
  return Verifier(std::move(state));
}

Report Verifier::CheckServer(const Target& target, NewKey new_key) const {
  return Visit(*state_, target, nullptr, new_key).report;
}

Report Verifier::CheckServer(const Target& target, const certs::Chain& chain,
                             NewKey new_key) const {
  Report report{.tier = state_->options.tier, .host = target.host};
  if (const auto claim = ClaimOf(target)) {
    Inquiry(*state_, report, *claim, target.port, chain).Run(new_key);
  } else {
    report.Add("name", Finding::Of(claim.error()));
  }
  return report;
}

Report Verifier::CheckIdentity(const certs::Chain& chain, NewKey new_key) const {
  Report report{.tier = state_->options.tier};
  if (const auto claim = ClaimOf(chain)) {
    Inquiry(*state_, report, *claim, 0, chain).Run(new_key);
  } else {
    report.Add("name", Finding::Of(claim.error()));
  }
  return report;
}

Report Verifier::CheckStanding(const certs::Chain& identity) const {
  Report report;
  auto claim = ClaimOf(identity);
  std::vector<PinnedRegistrar*> registrars = state_->AllRegistrars();
  if (!claim) {
    report.Add("name", Finding::Of(claim.error()));
  } else if (const auto path = IdentityPath(identity, registrars); !path) {
    report.host = claim->host.text();
    report.Add("certificate_chain", Finding::Of(path.error()));
  } else {
    claim->certificate = &identity.front();
    for (PinnedRegistrar* registrar : registrars) {
      if (!report.verified()) report = StandingAt(*state_, *registrar, *claim, "");
    }
  }
  return report;
}

Report Verifier::CheckStanding(const SealedEntry& agent, const certs::Certificate& server) const {
  for (const auto& registrar : state_->registrars) {
    if (registrar->id() != agent.registrar_id) continue;
    return StandingAt(*state_, *registrar, {agent.host, agent.version, true, &server}, agent.id);
  }
  return UncheckedBadge(Quote(agent.registrar_id) + " is not pinned");
}

Result<ProvenPeer> Verifier::CheckScittClient(std::string_view receipt, std::string_view token,
                                              const certs::Certificate& certificate) const {
  Failure failure = Invalid("receipt: no pinned registrar signed it");
  for (const bool lacking : {false, true}) {
    for (const auto& registrar : state_->registrars) {
      const auto keys = registrar->KeysInHand(lacking);
      if (!keys) {
        failure = Failure(keys.error());
        continue;
      }
      auto peer = VerifyScittClient(receipt, token, certificate, **keys, state_->clock.Now());
      if (peer || peer.error().code != "UNKNOWN_KEY") return peer;
    }
  }
  return failure;
}

Result<std::vector<std::string>> Verifier::Addresses(const std::string& host) const {
  return state_->resolver.Addresses(host);
}

Peer Verifier::Connect(const Target& target, const Credentials& identity) const {
  return Visit(*state_, target, &identity, NewKey::kRefuse);
}

Peer Verifier::Accept(Descriptor socket, const Credentials& server) const {
  Peer peer{{.tier = state_->options.tier}};
  auto connection = Connection::Answer(std::move(socket), server, state_->options.timeout);
  if (!connection) {
    peer.report.Add("connection", Finding::Of(connection.error()));
    return peer;
  }
  peer.report = CheckIdentity(connection->peer_chain());
  if (peer.report.verified()) peer.connection = *std::move(connection);
  return peer;
}

}  // namespace ans::verify
