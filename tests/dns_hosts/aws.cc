#include "tests/dns_hosts/aws.h"

#include <fmt/format.h>

#include <pugixml.hpp>

#include "tests/dns/servers.h"
#include "tests/dns_hosts/life.h"

namespace ans::test {
namespace {

constexpr const char* kXmlns = "xmlns='https://route53.amazonaws.com/doc/2013-04-01/'";

http::Response AwsError(const char* code) {
  return http::BodyResponse(
      "text/xml",
      fmt::format(
          "<ErrorResponse><Error><Code>{}</Code><Message>No</Message></Error></ErrorResponse>",
          code),
      400);
}

void PassToKnot(const std::string& batch) {
  pugi::xml_document document;
  document.load_string(batch.c_str());
  std::vector<std::string> updates;
  for (const pugi::xpath_node& found : document.select_nodes("//Change")) {
    const pugi::xml_node set = found.node().child("ResourceRecordSet");
    updates.push_back(fmt::format("del {} {}", set.child_value("Name"), set.child_value("Type")));
    if (found.node().child_value("Action") == std::string("DELETE")) continue;
    for (const pugi::xml_node record : set.child("ResourceRecords").children()) {
      updates.push_back(fmt::format("add {} {} {} {}", set.child_value("Name"),
                                    set.child_value("TTL"), set.child_value("Type"),
                                    record.child_value("Value")));
    }
  }
  UpdateAsOwner(updates);
}

std::string WithStatus(std::string body, const std::string& status) {
  const std::size_t at = body.find("<Status>") + std::string_view("<Status>").size();
  return body.replace(at, body.find('<', at) - at, status);
}

}  // namespace

std::string Aws::MotoUrl() {
  static dns::Daemon moto;
  static const std::string kUrl = [] {
    moto.Start({"env", "-i", "AWS_EC2_METADATA_DISABLED=true", PythonPrograms() / "moto_server",
                "-H", "127.0.0.1", "-p", std::to_string(moto.endpoint().port)},
               {});
    std::string url = "http://" + moto.endpoint().text();
    http::Client client;
    EXPECT_TRUE(
        Eventually([&] { return client.Send({.url = url + "/moto-api/"}).has_value(); }, 2min));
    return url;
  }();
  return kUrl;
}

Aws::Aws() {
  Moto("moto", "POST", "/moto-api/reset");
  for (const char* config :
       {"<HostedZoneConfig><PrivateZone>true</PrivateZone></HostedZoneConfig>", ""}) {
    pugi::xml_document created;
    created.load_string(
        Moto("route53", "POST", "/2013-04-01/hostedzone",
             fmt::format("<CreateHostedZoneRequest {}><Name>manual.test</Name><CallerReference>{}"
                         "</CallerReference>{}</CreateHostedZoneRequest>",
                         kXmlns, UniqueLabel(), config))
            .c_str());
    zone_ = created.document_element().child("HostedZone").child_value("Id");
  }

  http::Router router;
  for (const char* method : {"GET", "POST"}) {
    router.Add(method, "/2013-04-01/{rest...}",
               [this](const auto& request) { return Route53(request); });
  }
  router.Add("PUT", "/latest/api/token",
             [](const http::Request&) { return http::BodyResponse("text/plain", "session"); });
  router.Get(
      "/latest/meta-data/{rest...}",
      [this](const http::Request& request) -> Result<http::Response> {
        if (request.headers.Get("X-aws-ec2-metadata-token") != "session")
          return Forbidden("version 1");
        if (request.path.ends_with('/')) return http::BodyResponse("text/plain", "the-role");
        // The first are about to expire.
        const Time expiry = SystemClock().Now() + (++role_fetches == 1 ? 1min : 60min);
        return http::JsonResponse({{"AccessKeyId", fmt::format("ROLE{}", role_fetches.load())},
                                   {"SecretAccessKey", "secret"},
                                   {"Token", "role-token"},
                                   {"Expiration", FormatTime(expiry)}});
      });
  front_ = Must(http::Server::Start({}, router));
}

dns::Route53Options Aws::options() const {
  const std::string front = fmt::format("http://127.0.0.1:{}", front_->port());
  return {.aws = {.access_key_id = "KEY",
                  .secret_access_key = "secret",
                  .sts_url = MotoUrl(),
                  .metadata_url = front},
          .url = front,
          .requests_per_second = 1000};
}

std::string Aws::Moto(const std::string& service, const std::string& method,
                      const std::string& path, const std::string& body) {
  http::Call call{.method = method,
                  .url = MotoUrl() + path,
                  .headers = {{"Content-Type", "text/xml"}},
                  .body = body};
  if (service != "moto") call.aws = {"us-east-1", service, "KEY", "secret"};
  const http::Response response = Must(client_.Send(call));
  if (response.status / 100 != 2) throw std::runtime_error(path + ": " + response.body);
  return response.body;
}

void Aws::Upsert(const std::string& set) {
  Moto("route53", "POST", "/2013-04-01" + zone_ + "/rrset/",
       fmt::format(
           "<ChangeResourceRecordSetsRequest {}><ChangeBatch><Changes><Change><Action>UPSERT"
           "</Action><ResourceRecordSet>{}</ResourceRecordSet></Change></Changes></ChangeBatch>"
           "</ChangeResourceRecordSetsRequest>",
           kXmlns, set));
}

std::string Aws::Listing(const std::string& name) {
  return Moto("route53", "GET", "/2013-04-01" + zone_ + "/rrset?name=" + name);
}

Result<http::Response> Aws::Route53(const http::Request& request) {
  if (on_call) on_call(request);
  if (throttled_calls > 0)
    return AwsError(--throttled_calls % 2 == 0 ? "Throttling" : "PriorRequestNotComplete");
  const bool change = request.method == "POST";
  if (change && request.body.contains(" key654")) return AwsError("InvalidChangeBatch");
  if (change) ++changes;
  if (change && before_change) {
    std::exchange(before_change, nullptr)();
    // Route 53 deletes a set only as it is, but moto also as it once was.
    if (request.body.contains("DELETE")) return AwsError("InvalidChangeBatch");
  }
  const http::Response moto = ANS_TRY(client_.Send(
      {.method = request.method,
       .url = MotoUrl() + request.target,
       .headers = {{"Authorization", request.headers.Get("Authorization").value_or("")},
                   {"Content-Type", "text/xml"}},
       .body = request.body}));
  std::string body = moto.body;
  if (moto.status == 200 && change) {
    if (passes_to_knot) PassToKnot(request.body);
    body = WithStatus(body, "PENDING");
  } else if (request.path.contains("/change/") && pending_polls > 0) {
    --pending_polls;
    body = WithStatus(body, "PENDING");
  }
  return http::BodyResponse("text/xml", body, moto.status);
}

}  // namespace ans::test
