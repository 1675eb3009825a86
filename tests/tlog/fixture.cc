#include "tests/tlog/fixture.h"

#include "base/random.h"
#include "tlog/audit/audit.h"

namespace ans::tlog {
namespace {

LogOptions Completed(const Site& site, LogOptions options) {
  if (options.origin.empty()) options.origin = kOrigin;
  if (options.registrar_id.empty()) options.registrar_id = kRegistrar;
  if (options.ra_id.empty()) options.ra_id = "ra-1";
  if (options.head_file.empty()) options.head_file = site.dir.path() / (options.ra_id + ".head");
  return options;
}

}  // namespace

Agent Agent::New() { return {NewUuid(), test::UniqueLabel() + ".example.test"}; }

Json Agent::Event(const std::string& ra_id, const std::string& registrar) const {
  const std::string time = "2026-01-02T03:04:05Z";
  Json event = {{"ansId", id},
                {"ansName", short_name()},
                {"eventType", "AGENT_REGISTERED"},
                {"agent", {{"host", host}, {"name", "Bot"}, {"version", "1.0.0"}}},
                {"attestations", Json::object()},
                {"raId", ra_id},
                {"timestamp", time}};
  // Text and numbers that any reformatting would change.
  const Json meta = {
      {"description", "caf\u00e9 \"<b>\"\\\n\u2028"}, {"\uFB33", 1e21}, {"\U0001F600", 0.000001}};
  event["extensions"]["registry"] = {{"ans_name", ans_name()},
                                     {"fqdn", host},
                                     {"agent_state", "registered"},
                                     {"event_timestamp", time},
                                     {"ra_id", ra_id},
                                     {"registrar_id", registrar},
                                     {"meta", meta},
                                     {"attestations", Json::object()}};
  return event;
}

Site::Site(const test::Testnet& testnet)
    : url(testnet.NewDatabase({{"certs", certs::MigrationFiles()}, {"tlog", MigrationFiles()}})) {}

void Site::Tamper(const std::string& sql) const {
  Must(db::Database({.url = url}).Transact([&](db::Tx& tx) {
    tx.Script("SET LOCAL session_replication_role = replica; " + sql);
    return Status();
  }));
}

std::int64_t Site::Count(const std::string& sql) const {
  return Must(db::Database({.url = url}).Query(sql)).at(0)[0].integer();
}

std::string Site::Backup() const {
  const std::string& server = test::Testnet::Shared().Env("ANS_TESTNET_POSTGRES");
  const std::string name = "copy_" + NewUuid().substr(0, 8);
  Must(db::Database({.url = server}).Query("CREATE DATABASE " + name));
  std::string copy = url.substr(0, url.rfind('/') + 1) + name;
  test::Output({"psql", "-X", "-1", "-v", "ON_ERROR_STOP=1", copy}, test::Output({"pg_dump", url}));
  return copy;
}

Instance::Instance(Site& site, LogOptions options, std::string database_url, bool initialize)
    : database({.url = database_url.empty() ? site.url : std::move(database_url)}),
      listener(database.options().url),
      key_store(Must(certs::KeyStore::Open(database, site.clock, {site.master_key}))),
      log(database, listener, *key_store, site.clock, Completed(site, std::move(options))) {
  if (initialize) Must(log.Initialize());
  AddPublicRoutes(router, log);
  AddInternalRoutes(router, log, auth);
  AddAdminRoutes(router, log);
  server = Must(http::Server::Start({}, router));
  url = "http://127.0.0.1:" + std::to_string(server->port());
}

Submission Instance::Signed(const Agent& agent) const {
  return Must(log.Sign(NewUuid(), agent.Event(log.options().ra_id)));
}

Receipt Instance::Seal(const Submission& submission) {
  return Must(Must(log.Submit({submission})).at(0));
}

void Instance::SealMany(int count) {
  std::vector<Submission> submissions;
  while (std::ssize(submissions) < count) submissions.push_back(Signed());
  for (const Result<Receipt>& receipt : Must(log.Submit(submissions))) Must(receipt);
}

std::int64_t Instance::Size() { return Must(log.reader().CurrentHead())->tree_size; }

Json Instance::Get(const std::string& target) {
  return Must(client.SendForJson({.url = url + target}));
}

http::Response Instance::Send(http::Call call) {
  call.url.insert(0, url);
  return Must(client.Send(call));
}

std::int64_t Instance::Audited() {
  Must(log.Ready());
  const AuditReport report = Must(Audit(client, {.url = url}));
  EXPECT_FALSE(report.finding) << report.ToJson();
  return report.head->tree_size;
}

}  // namespace ans::tlog
