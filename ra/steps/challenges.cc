#include "ra/steps/challenges.h"

#include <fmt/format.h>

#include <algorithm>

#include "acme/client.h"
#include "dns/agent_records.h"
#include "dns/domain_connect/service.h"
#include "dns/lookup/validation.h"
#include "dns/zones.h"
#include "ra/providers/consents.h"
#include "ra/providers/grants.h"
#include "ra/steps/budget.h"

namespace ans::ra {
namespace {

constexpr std::uint32_t kChallengeTtl = 60;

// Beside the token of the agent's own host.
void AddCaValue(Challenges& plan, const std::string& value) {
  const dns::Record& token = plan.tokens.front().second;
  for (std::vector<dns::Record>* list : {&plan.all, &plan.granted, &plan.consented}) {
    if (list->empty() || list->front() != token) continue;
    list->insert(list->begin() + 1, dns::Txt(token.name, value, kChallengeTtl));
  }
}

// The DNS host is looked for once for each order, since a zone may move.
Result<bool> HasConsentFor(const Attempt& attempt, const dns::Record& token) {
  const Context& context = attempt.context;
  const Registration& registration = attempt.registration;
  if (context.domain_connect == nullptr) return false;
  ANS_TRY(context.domain_connect->Discover(registration.host, registration.provider_id,
                                           attempt.order.created_at));
  return context.database.Read([&](db::Tx& tx) -> Result<bool> {
    const auto connection = ConnectionOf(context, tx, registration);
    return connection && connection->Writes(token);
  });
}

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
      plan.granted.push_back(token);
    } else if (grants.MayWrite(attempt.registration.provider_id, name)) {
      return Fail(ErrorKind::kForbidden, "CHALLENGE_TARGET_NOT_GRANTED",
                  fmt::format("{} is a CNAME to {}, which is not granted to {}", name.text(),
                              target.text(), attempt.registration.provider_id));
    } else if (host == attempt.registration.host && ANS_TRY(HasConsentFor(attempt, token))) {
      plan.consented.push_back(token);
    }
  }
  return plan;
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
  const std::vector<dns::Record> owners = tokens.Owners();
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

}  // namespace

std::vector<dns::Record> Challenges::Owners() const {
  std::vector<dns::Record> owners = all;
  std::erase_if(owners, [&](const dns::Record& record) {
    return std::ranges::count(granted, record) + std::ranges::count(consented, record) != 0;
  });
  return owners;
}

Result<std::vector<dns::Name>> HostsToProve(const Registration& registration) {
  std::vector<dns::Name> hosts{registration.host};
  if (registration.ans_name == registration.short_name()) return hosts;
  dns::Name suggested = ANS_TRY(ANS_TRY(AnsName::Parse(registration.ans_name)).SuggestedHost());
  if (suggested != registration.host) hosts.push_back(std::move(suggested));
  return hosts;
}

Result<Challenges> GetChallenges(Attempt& attempt) {
  const Order& order = attempt.order;
  attempt.busy_with = "dns";
  Challenges plan = ANS_TRY(PlanTokens(attempt));
  if (order.material.server_csr.empty()) return plan;
  if (order.identity_first) {  // the CA may be looking for the value that it gave earlier
    for (const dns::Record& record : order.challenges) {
      if (record.value != order.token) AddCaValue(plan, record.value);
    }
    return plan;
  }
  plan.order_withheld = ANS_TRY(WhyNotOrderYet(attempt, plan));
  if (!plan.order_withheld.empty()) return plan;
  attempt.busy_with = "acme_ca";
  if (const auto value = ANS_TRY(BeginAcmeOrder(attempt))) AddCaValue(plan, *value);
  attempt.busy_with = "dns";
  return plan;
}

// Whoever is on the path to a name server can add a record to its answers, but cannot sign it.
Result<std::string> ObjectionToTokens(const Context& context, const Challenges& challenges) {
  for (const auto& [name, token] : challenges.tokens) {
    std::string objection =
        ANS_TRY(dns::ObjectionTo(context.zones.authority(), context.resolver, name, token));
    if (!objection.empty()) return objection;
  }
  return "";
}

}  // namespace ans::ra
