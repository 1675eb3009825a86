#include "cmd/ansctl/agent/progress.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/steady_clock.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "certs/csr.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

constexpr const char* kKeyMissing = "KEY_NOT_HERE";

std::string Text(const Json& object, const char* key) { return object.value(key, ""); }

std::string PathOf(const Json& status) {
  return "/registrations/" + Text(status, "registration_id");
}

// Said of a renewal that has not ended well.
std::string WhatWentAhead(const Json& status) {
  return status.value("/renewal/identity_renewed"_json_pointer, false)
             ? "the identity certificate was renewed, but not the server certificate: "
             : "";
}

// The registry renews the identity ahead of a server certificate that the public CA holds up, and
// the old one stays good only for the overlap.
Status CollectIdentity(Api& api, const AgentFolder& folder, const Json& status) {
  Json pending = ANS_TRY(folder.Pending());
  if (!pending.contains("request") || pending["request"].erase("identity_certificate_csr") == 0) {
    return {};
  }
  const Status collected = Collect(api, folder, status, pending.value("keys", Json::object()));
  if (!collected) return collected.error().code == kKeyMissing ? Status() : collected;
  PrintProgress("The new identity certificate is in " + folder.path().string());
  return folder.SavePending(pending);
}

std::vector<std::string> ZoneLines(const Json& records, std::string_view managed_by) {
  std::vector<std::string> lines;
  for (const Json& record : records) {
    if (Text(record, "managed_by") != managed_by) continue;
    std::vector<std::string> remarks;
    if (managed_by == "owner" && !record.value("required", true)) remarks.emplace_back("optional");
    if (record.contains("seen")) remarks.emplace_back(record["seen"] == true ? "seen" : "NOT SEEN");
    lines.push_back(Text(record, "zone_line") +
                    (remarks.empty() ? "" : " ; " + Join(remarks, ", ")));
  }
  return lines;
}

// What the owner can do through Domain Connect, as comments of a zone file.
std::vector<std::string> OfferLines(const Json& status) {
  const Json offer = status.value("domain_connect", Json::object());
  std::vector<std::string> lines;
  for (const auto& [key, what] :
       {std::pair("apply_url", "publish the TXT records for you"),
        std::pair("consent_url", "let the registry keep them from now on")}) {
    if (!offer.contains(key)) continue;
    lines.push_back(fmt::format("; To have {} {}, open:", Text(offer, "dns_host"), what));
    lines.push_back(";   " + Text(offer, key));
  }
  if (!offer.empty() && Text(status, "waiting_for") == "dns_records" &&
      !status.contains("accept_bronze")) {
    lines.emplace_back("; Domain Connect carries no TLSA. If you cannot publish it by hand,");
    lines.emplace_back("; `ansctl check --accept-bronze` lets the agent go without.");
  }
  return lines;
}

// Tells a person each thing once.
class Narrator {
 public:
  Status Tell(Api& api, const Json& status) {
    const std::string renewal = status.value("/renewal/renewal_id"_json_pointer, "");
    Json steps = Json::array();
    ANS_TRY(api.Pages(PathOf(status) + "/history?", [&](const Json& page) {
      for (const Json& step : page.at("history")) {
        if (!renewal.empty() && Text(step, "detail") == renewal) steps.clear();  // it starts here
        steps.push_back(step);
      }
    }));
    for (; told_ < steps.size(); ++told_) {
      const Json& step = steps[told_];
      std::string event = Text(step, "event");
      std::ranges::replace(event, '_', ' ');
      const std::string detail = Text(step, "detail");
      PrintProgress(fmt::format("  {:<18}  {}{}", Text(step, "state"), event,
                                detail.empty() ? "" : ": " + detail));
    }
    if (status.value("needs_owner", false) && Text(status, "waiting_for").starts_with("dns")) {
      auto lines = ZoneLines(status.at("dns_records"), "owner");
      std::ranges::move(OfferLines(status), std::back_inserter(lines));
      if (std::exchange(published_, lines) == lines) return {};
      PrintProgress("Publish these DNS records. They will be noticed without further ado:");
      for (const std::string& line : lines) PrintProgress(line);
    } else if (const std::string wait = Text(status, "waiting_detail");
               std::exchange(wait_, wait) != wait && !wait.empty()) {
      PrintProgress(fmt::format("  waiting for {}: {}", Text(status, "waiting_for"), wait));
    }
    return {};
  }

 private:
  std::size_t told_ = 0;
  std::vector<std::string> published_;
  std::string wait_;
};

Result<Json> Follow(Api& api, const AgentFolder& folder, const Arguments& arguments, Json status) {
  const Duration timeout = ANS_TRY(arguments.Period("--timeout"));
  const SteadyClock clock;
  const SteadyTime deadline = clock.Now() + timeout;
  Narrator narrator;
  while (true) {
    ANS_TRY(narrator.Tell(api, status));
    if (UnderWay(status) && !WhatWentAhead(status).empty()) {
      ANS_TRY(CollectIdentity(api, folder, status));
    }
    if (!UnderWay(status) || (arguments.Has("--no-wait") && status.value("needs_owner", false)))
      return status;
    const auto left = std::chrono::ceil<std::chrono::seconds>(deadline - clock.Now());
    if (left <= 0s) {
      const std::string wait = Text(status, "waiting_detail");
      return Fail(
          ErrorKind::kUnavailable, "STILL_PENDING",
          WhatWentAhead(status) + "not finished after " + FormatDuration(timeout) +
              (wait.empty() ? "" : " (" + wait + ")") +
              ". The registry carries on: run the same command again to collect the result");
    }
    status = ANS_TRY(
        api.Get(fmt::format("{}?wait={}&after={}", PathOf(status), std::min(left, 30s).count(),
                            status.at("revision").get<std::int64_t>())));
  }
}

std::optional<Failure> FailureOf(const Json& status) {
  const Json cause = status.value("/renewal/failure"_json_pointer, status.value("failure", Json()));
  if (cause.is_object())
    return Fail(ErrorKind::kInvalid, Text(cause, "code"),
                WhatWentAhead(status) + Text(cause, "message"));
  if (status.contains("certificates") && Text(status, "state") != "REVOKED") return std::nullopt;
  return Fail(ErrorKind::kConflict, "INVALID_STATE",
              Text(status, "ans_name") + " is " + Text(status, "state"));
}

void PrintSection(const char* title, const std::vector<std::string>& lines) {
  if (lines.empty()) return;
  PrintLine("");
  PrintLine(title);
  for (const std::string& line : lines) PrintLine(line);
}

}  // namespace

Option AcceptBronzeOption() {
  return {"--accept-bronze", "",
          "Go without TLSA, and so at bronze only, if the DNS host takes none"};
}

bool UnderWay(const Json& status) {
  return Text(status, "state").starts_with("PENDING") ||
         status.value("/renewal/state"_json_pointer, "") == "PENDING";
}

std::vector<Option> WithWaitOptions(std::vector<Option> options) {
  options.push_back(
      {.name = "--timeout", .value = "DURATION", .help = "How long to wait", .fallback = "1h"});
  options.push_back(
      {"--no-wait", "", "Stop once there are DNS records for you to publish; run again to go on"});
  return Api::WithOptions(Access::kProvider, std::move(options));
}

Status AddCsr(Json& pending, const std::string& kind, const certs::PrivateKey& key,
              const std::string& host) {
  pending["request"][kind + "_certificate_csr"] =
      ANS_TRY(certs::Csr::Create(key, {.common_name = host, .dns = {host}})).pem();
  pending["keys"][kind + ".key"] = key.pem();
  return {};
}

Status AddOwnCertificate(Json& pending, const Arguments& arguments) {
  // The registry builds the path, since it knows the roots.
  auto chain = ANS_TRY(In("--server-certificate",
                          certs::ParseBundle(ANS_TRY(arguments.File("--server-certificate")))));
  pending["request"]["server_certificate"] = certs::ChainPem(chain);
  if (!arguments.Has("--server-key")) return {};
  const auto key = ANS_TRY(
      In("--server-key", certs::PrivateKey::Parse(ANS_TRY(arguments.File("--server-key")))));
  std::erase_if(chain, [&](const certs::Certificate& one) {
    return !one.is_ca() && one.public_key() != key.public_key();
  });
  if (chain.empty() || key.public_key() != chain[0].public_key())
    return Invalid("--server-key: is not the key of --server-certificate");
  pending["request"]["server_certificate"] = certs::ChainPem(chain);
  pending["keys"][kServerKeyFile] = key.pem();
  return {};
}

Result<Json> FollowAndCollect(Api& api, const AgentFolder& folder, const Arguments& arguments,
                              Json status) {
  status = ANS_TRY(Follow(api, folder, arguments, std::move(status)));
  if (UnderWay(status)) return status;
  // Even after a failure: an earlier, interrupted run may have left the key of a current
  // certificate.
  Status collected;
  if (status.contains("certificates")) {
    collected =
        Collect(api, folder, status, ANS_TRY(folder.Pending()).value("keys", Json::object()));
  }
  if (!collected && collected.error().code != kKeyMissing) return Failure(collected.error());
  folder.DropPending();
  if (auto failure = FailureOf(status)) return *std::move(failure);
  ANS_TRY(collected);
  PrintProgress("The keys and certificates are in " + folder.path().string());
  return status;
}

int PrintOutcome(const Arguments& arguments, const Json& status) {
  return UnderWay(status) && !arguments.Has("--json") ? kExitOk : PrintStatus(arguments, status);
}

Status Collect(Api& api, const AgentFolder& folder, const Json& status, const Json& keys) {
  const Json chains = ANS_TRY(api.Get(PathOf(status) + "/certificates"));
  std::map<std::string, std::string> files{{kRegistrationFile, DumpJson(status, 2) + "\n"}};
  Status whole;
  for (const std::string kind : {"identity", "server"}) {
    const std::string key_file = kind + ".key";
    const auto chain = chains.at(kind + "_certificate").get<std::string>();
    const certs::PublicKey certified = ANS_TRY(certs::ParseCertificates(chain))[0].public_key();
    const auto fits = [&](const Result<certs::PrivateKey>& key) {
      return key && key->public_key() == certified;
    };
    if (fits(certs::PrivateKey::Parse(keys.value(key_file, "")))) {
      files[key_file] = keys[key_file];
    } else if (!fits(folder.Key(key_file)) && (folder.Has(key_file) || keys.contains(key_file))) {
      whole = Fail(
          ErrorKind::kConflict, kKeyMissing,
          fmt::format(
              "the current {0} certificate is for a key that is not here, so {0}.pem was not "
              "written; copy {0}.key from the version that has it, and run `ansctl renew --if-due`",
              kind));
      continue;
    }
    files[kind + ".pem"] = chain;
  }
  ANS_TRY(folder.Write(std::move(files)));
  return whole;
}

int PrintStatus(const Arguments& arguments, const Json& status) {
  if (arguments.Has("--json")) return PrintResult(arguments, status);
  const auto row = [](std::string_view label, const std::string& value) {
    if (!value.empty()) PrintLine(fmt::format("{:<12}{}", label, value));
  };
  const auto cause = [](const Json& value) {
    return value.is_null() ? "" : Text(value, "code") + " " + Text(value, "message");
  };
  row("name", Text(status, "ans_name"));
  row("short name", Text(status, "short_name"));
  row("id", Text(status, "registration_id"));
  row("state", Text(status, "state"));
  row("until", Text(status, "state_ends_at"));
  row("reason", cause(status.value("failure", status.value("reason", Json()))));
  row("waiting", Text(status, "waiting_detail"));
  row("renewal", status.value("/renewal/state"_json_pointer, ""));
  row("", cause(status.value("/renewal/failure"_json_pointer, Json())));
  const Json certificates = status.value("certificates", Json::object());
  for (const auto& [kind, certificate] : certificates.items()) {
    row(kind, fmt::format("expires {}{}{}", Text(certificate, "not_after"),
                          certificate.contains("renew_after") ? ", renew after " : "",
                          Text(certificate, "renew_after")));
  }
  row("badge", Text(status, "badge_url"));
  for (const Json& note : status.value("notes", Json::array())) row("note", note);
  PrintSection("; Written by the registry", ZoneLines(status.at("dns_records"), "registry"));
  PrintSection("; For you to publish", ZoneLines(status.at("dns_records"), "owner"));
  PrintSection("; Domain Connect", OfferLines(status));
  PrintSection("; For you to remove, if you published them",
               ZoneLines(status.at("dns_records_to_remove"), "owner"));
  return kExitOk;
}

}  // namespace ans::cmd
