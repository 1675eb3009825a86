#include <fmt/format.h>

#include <algorithm>
#include <atomic>

#include "acme/client.h"
#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/digest.h"
#include "base/http/fetcher.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/lookup/validation.h"
#include "dns/zones.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/changes.h"
#include "ra/model/reasons.h"
#include "ra/model/usage.h"
#include "ra/providers/grants.h"
#include "ra/providers/providers.h"
#include "ra/steps/attempt.h"
#include "ra/steps/budget.h"
#include "ra/steps/dnssec.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

constexpr std::uint32_t kChallengeTtl = 60;
constexpr std::size_t kSchemasAtOnce = 4;

Status CheckSchema(const Context& context, const Schema& schema) {
  const std::string field = "protocolExtensions." + Printable(schema.protocol);
  auto body = In(field + ".schema", context.fetcher.Get(schema.url));
  if (!body && !body.error().transient()) body.error().code = "SCHEMA_NOT_FETCHED";
  const std::string found = FormatDigest(Sha256(ANS_TRY(std::move(body))));
  if (found == schema.hash) return {};
  return Fail(ErrorKind::kInvalid, "SCHEMA_HASH_MISMATCH",
              fmt::format("{}.hash: is {}, but the schema at {} has the hash {}", field,
                          schema.hash, schema.url, found));
}

// A few at a time, and none after a failure: all providers' fetches share one thread.
Status CheckSchemas(const Context& context, const std::vector<Schema>& schemas) {
  std::vector<Status> outcomes(schemas.size(), Internal("a schema was not checked"));
  std::atomic<std::size_t> next = 0;
  const auto check_some = [&] {
    for (std::size_t i = next++; i < schemas.size(); i = next++) {
      outcomes[i] = CheckSchema(context, schemas[i]);
      if (!outcomes[i]) next = schemas.size();
    }
  };
  async::All(
      std::vector<std::function<void()>>(std::min(schemas.size(), kSchemasAtOnce), check_some));
  for (const Status& outcome : outcomes) ANS_TRY(outcome);
  return {};
}

// The agent's own host, and the one that its name suggests if that is another.
Result<std::vector<dns::Name>> HostsToProve(const Registration& registration) {
  std::vector<dns::Name> hosts{registration.host};
  if (registration.ans_name == registration.short_name()) return hosts;
  dns::Name suggested = ANS_TRY(ANS_TRY(AnsName::Parse(registration.ans_name)).SuggestedHost());
  if (suggested != registration.host) hosts.push_back(std::move(suggested));
  return hosts;
}

// Returns whether the agent's host is a CNAME.
Result<bool> InspectHosts(const Attempt& attempt) {
  bool alias = false;
  for (const dns::Name& host : ANS_TRY(HostsToProve(attempt.registration))) {
    const dns::HostState state = ANS_TRY(attempt.context.zones.authority().Inspect(host));
    if (state.wildcard) {
      return Fail(
          ErrorKind::kInvalid, "WILDCARD_HOST",
          fmt::format("{} resolves only through a wildcard, which would stop matching it "
                      "once there are records below it; give it an address record of its own",
                      host.text()));
    }
    alias |= state.alias && host == attempt.registration.host;
  }
  return alias;
}

// Once for each registration, before anything is written or ordered.
Result<Findings> CheckApplication(Attempt& attempt) {
  const Context& context = attempt.context;
  const Registration& loaded = attempt.registration;
  attempt.busy_with = "organization";
  const Provider provider = ANS_TRY(
      context.database.Read([&](db::Tx& tx) { return LoadProvider(tx, loaded.provider_id); }));
  const std::string organization =
      ANS_TRY(CheckOrganization(context, provider, loaded.ans_name, loaded.host));
  attempt.busy_with = "schemas";
  ANS_TRY(CheckSchemas(context, loaded.profile.schemas));
  attempt.busy_with = "dns";
  const bool alias = ANS_TRY(InspectHosts(attempt));
  return Findings{
      .organization = organization, .host_is_alias = alias, .organization_by = VoucherOf(provider)};
}

// A renewal is sealed with what holds now. That nobody vouches any more does not stop it.
Result<Findings> CheckAgain(Attempt& attempt) {
  const Context& context = attempt.context;
  const Registration& loaded = attempt.registration;
  attempt.busy_with = "organization";
  const Provider provider = ANS_TRY(
      context.database.Read([&](db::Tx& tx) { return LoadProvider(tx, loaded.provider_id); }));
  auto organization = CheckOrganization(context, provider, loaded.ans_name, loaded.host);
  if (!organization && organization.error().code == kOrganizationRefused) {
    organization = "not_validated";
  }
  Findings present{.organization = ANS_TRY(std::move(organization)),
                   .organization_by = VoucherOf(provider)};
  attempt.busy_with = "dns";
  present.dnssec = ANS_TRY(PresentDnssec(context, loaded));
  return present;
}

void KeepFindings(Transaction& change, Registration& registration, const Findings& findings) {
  registration.findings = findings;
  change.Note(registration, "organization_checked", findings.organization);
  change.Note(registration, "schemas_verified",
              std::to_string(registration.profile.schemas.size()));
}

struct Challenges {
  std::vector<dns::Record> all;
  std::vector<dns::Record> ours;  // those that we write
  // Our token for each host, with the name that must lead to it.
  std::vector<std::pair<dns::Name, dns::Record>> tokens;
  std::string order_withheld;  // why, if the CA's value is yet to come

  // Beside the token of the agent's own host.
  void AddCaValue(const std::string& value) {
    const dns::Record& token = tokens.front().second;
    for (std::vector<dns::Record>* list : {&all, &ours}) {
      if (list->empty() || list->front() != token) continue;
      list->insert(list->begin() + 1, dns::Txt(token.name, value, kChallengeTtl));
    }
  }
};

// Our token goes beside the CA's value: a CA shares authorizations within our one account, so its
// consent alone says nothing about this caller.
Result<Challenges> PlanTokens(const Attempt& attempt) {
  const Context& context = attempt.context;
  Challenges plan;
  for (const dns::Name& host : ANS_TRY(HostsToProve(attempt.registration))) {
    const dns::Name name = ANS_TRY(host.Child(dns::kChallengePrefix));
    const dns::Name target = ANS_TRY(context.zones.authority().ChallengeName(host));
    const Grants grants = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<Grants> {
      return Grants(tx, context.zones, std::vector{name, target});
    }));
    const dns::Record token = dns::Txt(target, attempt.order.token, kChallengeTtl);
    plan.tokens.emplace_back(name, token);
    plan.all.push_back(token);
    if (grants.MayWrite(attempt.registration.provider_id, target)) {
      plan.ours.push_back(token);
    } else if (grants.MayWrite(attempt.registration.provider_id, name)) {
      return Fail(ErrorKind::kForbidden, "CHALLENGE_TARGET_NOT_GRANTED",
                  fmt::format("{} is a CNAME to {}, which is not granted to {}", name.text(),
                              target.text(), attempt.registration.provider_id));
    }
  }
  return plan;
}

// Whoever is on the path to a name server can add a record to its answers, but cannot sign it.
// Returns why a token cannot be believed, or nothing if all can.
Result<std::string> ObjectionToTokens(const Context& context, const Challenges& challenges) {
  for (const auto& [name, token] : challenges.tokens) {
    std::string objection =
        ANS_TRY(dns::ObjectionTo(context.zones.authority(), context.resolver, name, token));
    if (!objection.empty()) return objection;
  }
  return "";
}

// What other providers had published before the host changed hands is no fresh proof. Their
// requests may be large, and are not loaded.
void DemandFreshTokens(Transaction& change, const Registration& holder) {
  for (const db::Row& row :
       change.tx.Query("UPDATE ra_registrations SET revision = revision + 1, waiting_for = '', "
                       "waiting_detail = '' WHERE fqdn = $1 AND provider_id <> $2 "
                       "AND state = 'PENDING_VALIDATION' RETURNING id, provider_id",
                       {holder.host.text(), holder.provider_id})) {
    Order order = NewestOrder(change.tx, row[0].text());
    order.token = Order::New(order.registration_id, {}, change.now).token;
    order.challenges.clear();
    SaveOrder(change.tx, order);
    change.context.changes.Announce(change.tx, order.registration_id, Changes::Step::kMinor);
    const async::TenantScope theirs(row[1].text());
    change.Enqueue(job::kOrder, order.id);
  }
}

// The host passes to whoever last proved control of it.
Status EndOtherProviders(Transaction& change, const Registration& registration) {
  const Cause cause{kDomainLost, "another provider has proved control of the host"};
  std::vector<Registration> siblings = change.Siblings(registration);
  if (std::ranges::count(siblings, registration.provider_id, &Registration::provider_id) == 0) {
    DemandFreshTokens(change, registration);
  }
  for (Registration& other : siblings) {
    if (other.provider_id == registration.provider_id || other.deferred) continue;
    const bool sealing = statemachine::Apply(other.state, Event::kDomainLost).has_value();
    ANS_TRY(change.Fire(other, sealing ? Event::kDomainLost : Event::kFailed, cause));
  }
  return {};
}

Status Validated(Transaction& change, Registration& registration, Order& order) {
  if (!order.material.server_chain.empty()) {
    const auto leaf = ANS_TRY(certs::ParseCertificates(order.material.server_chain))[0];
    ANS_TRY(In("server_certificate", CheckNotReleased(change.tx, leaf.fingerprint())));
  }
  order.stage = Stage::kIssuing;
  change.Note(registration, "domain_validated", registration.host.text());
  if (registration.state != State::kPendingValidation) {
    change.Enqueue(job::kOrder, order.id);
    return {};
  }
  // If this fails, the transaction takes the revocations back with it.
  ANS_TRY(EndOtherProviders(change, registration));
  if (change.tx.Find("SELECT FROM ra_registrations WHERE fqdn = $1 AND version = $2 AND taken",
                     {registration.host.text(), registration.version.number()})) {
    return Fail(ErrorKind::kConflict, "NAME_TAKEN",
                fmt::format("version: {} of {} was taken by another registration first",
                            registration.version.text(), registration.host.text()));
  }
  return change.Fire(registration, Event::kValidated);
}

Result<std::optional<std::string>> BeginAcmeOrder(const Attempt& attempt) {
  std::optional<certs::Certificate> replaces;
  const HeldCertificate* current = attempt.registration.Current(CertificateKind::kServer);
  if (attempt.order.renewal) replaces = ANS_TRY(certs::Certificate::FromDer(current->der));
  const certs::Csr csr = ANS_TRY(certs::Csr::Parse(attempt.order.material.server_csr));
  return attempt.context.acme.BeginFor(attempt.order.id, attempt.registration.host.text(), csr,
                                       replaces);
}

// Why the order must not be placed at the CA yet; empty if it may.
Result<std::string> WhyNotOrderYet(const Attempt& attempt, const Challenges& tokens) {
  const Context& context = attempt.context;
  const Order& order = attempt.order;
  std::vector<dns::Record> owners = tokens.all;
  std::erase_if(owners, [&](const auto& token) { return std::ranges::count(tokens.ours, token); });
  if (owners.empty() || order.may_order) return "";
  // An owner who has been asked for the token alone is not asked for more until it is there.
  if (order.challenges.empty() &&
      ANS_TRY(ChargeToBudget(context, attempt.registration.provider_id, order))) {
    return "";
  }
  for (const dns::Sighting& sighting : context.zones.authority().Check(owners)) {
    if (sighting.presence == dns::Presence::kServed) continue;
    return sighting.detail + "; the CA's challenge will be listed once this one is seen";
  }
  ANS_TRY(ClearOfBudget(context, order));
  return "";
}

Result<Challenges> GetChallenges(Attempt& attempt) {
  const Order& order = attempt.order;
  attempt.busy_with = "dns";
  Challenges plan = ANS_TRY(PlanTokens(attempt));
  if (order.material.server_csr.empty()) return plan;
  if (order.identity_first) {  // the CA may be looking for the value that it gave earlier
    for (const dns::Record& record : order.challenges) {
      if (record.value != order.token) plan.AddCaValue(record.value);
    }
    return plan;
  }
  plan.order_withheld = ANS_TRY(WhyNotOrderYet(attempt, plan));
  if (!plan.order_withheld.empty()) return plan;
  attempt.busy_with = "acme_ca";
  if (const auto value = ANS_TRY(BeginAcmeOrder(attempt))) plan.AddCaValue(*value);
  attempt.busy_with = "dns";
  return plan;
}

}  // namespace

Result<jobs::Next> Prove(Attempt& attempt) {
  const Context& context = attempt.context;
  std::optional<Findings> findings;
  if (attempt.registration.findings.organization.empty()) {
    findings = ANS_TRY(CheckApplication(attempt));
  }
  // The findings are kept even without challenges, so that a retry need not look again.
  const Result<Challenges> planned = GetChallenges(attempt);
  const auto keep = [&](Transaction& change, Registration& registration, Order& order) -> Status {
    if (findings) KeepFindings(change, registration, *findings);
    if (planned) order.challenges = planned->all;
    return {};
  };
  const bool news = findings || (planned && planned->all != attempt.order.challenges);
  if (news && !ANS_TRY(attempt.Commit(keep))) return jobs::kDone;
  const Challenges challenges = ANS_TRY(planned);
  ANS_TRY(attempt.Publish(challenges.ours));

  if (!challenges.order_withheld.empty()) {
    return attempt.Wait({kWaitChallenge, challenges.order_withheld},
                        NextPoll(attempt.order.created_at, context.clock.Now()));
  }

  const bool manual = challenges.ours.size() < challenges.all.size();
  const bool identity_first = attempt.order.identity_first;
  for (const dns::Sighting& sighting :
       context.zones.authority().Await(challenges.all, manual ? 0s : kPropagationPatience)) {
    if (sighting.presence == dns::Presence::kServed) continue;
    if (identity_first && sighting.record.value != attempt.order.token) continue;
    return attempt.Wait({manual ? kWaitChallenge : "dns", sighting.detail},
                        NextPoll(attempt.order.created_at, context.clock.Now()));
  }
  const std::string objection = ANS_TRY(ObjectionToTokens(context, challenges));
  if (!objection.empty()) {
    return attempt.Wait({manual ? kWaitChallenge : "dns", objection},
                        NextPoll(attempt.order.created_at, context.clock.Now()));
  }
  if (identity_first) {
    ANS_TRY(RenewIdentityAlone(attempt, ANS_TRY(CheckAgain(attempt))));
    return context.clock.Now();
  }
  if (!attempt.order.material.server_csr.empty()) {
    if (manual) ANS_TRY(ClearOfBudget(context, attempt.order));
    attempt.busy_with = "acme_ca";
    if (const auto delay = ANS_TRY(context.acme.Validate(attempt.order.id))) {
      return attempt.Wait({"acme_ca", "the CA is validating"}, context.clock.Now() + *delay);
    }
  }
  std::optional<Findings> present;
  if (attempt.order.renewal) present = ANS_TRY(CheckAgain(attempt));
  ANS_TRY(attempt.Commit([&](Transaction& change, Registration& registration, Order& order) {
    if (present) registration.findings.CatchUpWith(*present);
    return Validated(change, registration, order);
  }));
  return jobs::kDone;
}

}  // namespace ans::ra
