#include <fmt/format.h>

#include <algorithm>
#include <atomic>

#include "acme/client.h"
#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/digest.h"
#include "base/http/fetcher.h"
#include "base/text/strings.h"
#include "dns/domain_connect/connection.h"
#include "dns/zones.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/changes.h"
#include "ra/model/reasons.h"
#include "ra/model/usage.h"
#include "ra/providers/providers.h"
#include "ra/steps/attempt.h"
#include "ra/steps/budget.h"
#include "ra/steps/cache_wait.h"
#include "ra/steps/challenges.h"
#include "ra/steps/dnssec.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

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
  return Findings{.organization = organization,
                  .host_is_alias = alias,
                  .organization_by = VoucherOf(provider),
                  .earlier_tlsa = ServedTlsa(context, loaded)};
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
  present.host_is_alias = ANS_TRY(context.zones.authority().Inspect(loaded.host)).alias;
  present.earlier_tlsa = ServedTlsa(context, loaded);
  Registration as_it_is = loaded;
  as_it_is.findings.SetAlias(present.host_is_alias);
  present.dnssec = ANS_TRY(PresentDnssec(context, as_it_is));
  return present;
}

void KeepFindings(Transaction& change, Registration& registration, const Findings& findings) {
  registration.findings = findings;
  change.Note(registration, "organization_checked", findings.organization);
  change.Note(registration, "schemas_verified",
              std::to_string(registration.profile.schemas.size()));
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
    if (change.context.domain_connect != nullptr) {
      dns::domain_connect::EndOtherConsents(change.tx, registration.host, registration.provider_id);
    }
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

// One of the owner's if there is any, since ours may only be on their way. An identity that goes
// ahead of the server certificate needs only our own token.
const dns::Sighting* FirstMissing(const std::vector<dns::Sighting>& sightings,
                                  const std::vector<dns::Record>& owners, const Order& order) {
  const dns::Sighting* missing = nullptr;
  for (const dns::Sighting& sighting : sightings) {
    if (sighting.presence == dns::Presence::kServed) continue;
    if (order.identity_first && sighting.record.value != order.token) continue;
    if (std::ranges::count(owners, sighting.record) != 0) return &sighting;
    if (missing == nullptr) missing = &sighting;
  }
  return missing;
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
  ANS_TRY(attempt.Publish(challenges.granted, challenges.consented));

  if (!challenges.order_withheld.empty()) {
    return attempt.Wait({kWaitChallenge, challenges.order_withheld},
                        NextPoll(attempt.order.created_at, context.clock.Now()));
  }

  const std::vector<dns::Record> owners = challenges.Owners();
  const bool manual = !owners.empty();
  const char* awaited = manual ? kWaitChallenge : "dns";
  const std::vector<dns::Sighting> sightings =
      context.zones.authority().Await(challenges.all, manual ? 0s : kPropagationPatience);
  if (const dns::Sighting* missing = FirstMissing(sightings, owners, attempt.order)) {
    return attempt.Wait({awaited, missing->detail},
                        NextPoll(attempt.order.created_at, context.clock.Now()), sightings);
  }
  const std::string objection = ANS_TRY(ObjectionToTokens(context, challenges));
  if (!objection.empty()) {
    return attempt.Wait({awaited, objection},
                        NextPoll(attempt.order.created_at, context.clock.Now()));
  }
  if (attempt.order.identity_first) {
    ANS_TRY(RenewIdentityAlone(attempt, ANS_TRY(CheckAgain(attempt))));
    return context.clock.Now();
  }
  if (!attempt.order.material.server_csr.empty()) {
    if (manual) ANS_TRY(ClearOfBudget(context, attempt.order));
    attempt.busy_with = "acme_ca";
    if (const auto delay = ANS_TRY(context.acme.Validate(attempt.order.id))) {
      return attempt.Wait({"acme_ca", "the CA is validating"}, context.clock.Now() + *delay,
                          sightings);
    }
  }
  std::optional<Findings> present;
  if (attempt.order.renewal) present = ANS_TRY(CheckAgain(attempt));
  ANS_TRY(attempt.Commit([&](Transaction& change, Registration& registration, Order& order) {
    if (present) registration.findings.CatchUpWith(*present);
    registration.findings.Remember(sightings);
    return Validated(change, registration, order);
  }));
  return jobs::kDone;
}

}  // namespace ans::ra
