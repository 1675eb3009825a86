#include "cmd/ansctl/agent/renewal.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "certs/chain.h"
#include "cmd/ansctl/agent/progress.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

constexpr const char* kIdentityCsr = "identity_certificate_csr";

bool KeyIsCompromised(const Json& status, const std::string& kind) {
  return status.at("certificates").at(kind).value("key_compromised", false);
}

bool Wanted(const Arguments& arguments, const AgentFolder& folder, const Json& status,
            const std::string& kind) {
  const bool chosen = arguments.Has("--identity") || arguments.Has("--server") ||
                      arguments.Has("--server-certificate");
  // A version that is not active can replace a lost server key, and no more.
  if (!chosen && kind == "identity" && status.at("state") != "ACTIVE" &&
      KeyIsCompromised(status, "server")) {
    return false;
  }
  // Without its key here, the server certificate is the owner's own affair.
  if (chosen ? !arguments.Has("--" + kind) : !folder.Has(kind + ".key")) return false;
  return !arguments.Has("--if-due") ||
         status.at("certificates").at(kind).value("renewal_due", false);
}

bool IsCurrent(const AgentFolder& folder, const Json& status, const std::string& kind) {
  const auto chain =
      certs::ParseCertificates(ReadFile(folder.path() / (kind + ".pem")).value_or(""));
  return chain && status.at("certificates").at(kind).at("fingerprint") ==
                      FormatDigest(chain->front().fingerprint());
}

// Null if there is nothing to renew.
Result<Json> PrepareRenewal(const Arguments& arguments, const AgentFolder& folder,
                            const Json& status) {
  Json pending;
  if (arguments.Has("--server-certificate")) {
    if (arguments.Has("--server"))
      return Invalid("--server: give either this or --server-certificate");
    ANS_TRY(AddOwnCertificate(pending, arguments));
  }
  for (const std::string kind : {"identity", "server"}) {
    if (!Wanted(arguments, folder, status, kind)) continue;
    // Keys are kept by default, because owners' TLSA records and peers' pins name them.
    auto key =
        folder.Has(kind + ".key") ? folder.Key(kind + ".key") : certs::PrivateKey::Generate();
    if (key && (arguments.Has("--new-keys") || KeyIsCompromised(status, kind))) {
      key = certs::PrivateKey::Generate(key->public_key().type(), key->public_key().bits());
    }
    ANS_TRY(AddCsr(pending, kind, ANS_TRY(key), status.at("fqdn")));
  }
  if (!pending.is_null()) pending["request"]["ans_name"] = status.at("ans_name");
  return pending;
}

// Saves `pending`, sends its request and follows the renewal. If that is refused, the folder goes
// back to the `earlier` request, if one is under way.
Result<Json> SendRenewal(Api& api, const AgentFolder& folder, const Arguments& arguments,
                         Json pending, const Json& earlier) {
  const auto send = [&]() -> Result<Json> {
    ANS_TRY(folder.SavePending(pending));
    return api.Send("POST", "/renew", pending["request"]);
  };
  Result<Json> accepted = send();
  std::optional<Error> left_out;
  if (!accepted && arguments.Has("--if-due") && pending["request"].contains(kIdentityCsr) &&
      accepted.error().message.starts_with("server_certificate")) {
    // Unattended, a refusal of the server's part must not let the identity expire.
    left_out = accepted.error();
    left_out->message = "the identity certificate was renewed alone: " + left_out->message;
    pending["request"].erase("server_certificate_csr");
    pending["request"].erase("server_certificate");
    accepted = send();
  }
  if (!accepted && !accepted.error().transient()) {
    folder.DropPending();
    if (!earlier.is_null()) ANS_TRY(folder.SavePending(earlier));
  }
  const Json status = ANS_TRY(accepted);
  PrintProgress("Renewing " + status.at("ans_name").get<std::string>());
  Json last = ANS_TRY(FollowAndCollect(api, folder, arguments, status));
  if (left_out && ANS_TRY(folder.Pending()).is_null()) return Failure(*left_out);
  return last;
}

Result<Json> NothingDue(Api& api, const AgentFolder& folder, const Json& status) {
  if (status["state"] != "ACTIVE" && status["state"] != "DEPRECATED") {
    return Conflict("cannot renew: the agent is " + status["state"].get<std::string>());
  }
  if (KeyIsCompromised(status, "server")) {
    return Conflict(
        "the server key was revoked as compromised, and is not in this folder. Renew with "
        "--server for a new key, or with --server-certificate");
  }
  // Another version's renewal may have replaced a shared certificate.
  if (!IsCurrent(folder, status, "identity") || !IsCurrent(folder, status, "server")) {
    ANS_TRY(Collect(api, folder, status, Json::object()));
  }
  return status;
}

}  // namespace

Result<Json> RenewFolder(Api& api, const AgentFolder& folder, const Arguments& arguments,
                         const Json& status, bool& asked) {
  if (!folder.Has(kIdentityKeyFile) || !status.contains("certificates")) {
    return Conflict("--dir: its registration is unfinished; repeat the `ansctl register` command");
  }
  // A run that was interrupted may have had its request taken: the newest renewal has then changed.
  const Json newest = status.value("/renewal/renewal_id"_json_pointer, Json());
  Json earlier = ANS_TRY(folder.Pending());
  if (!earlier.contains("follows") || earlier["follows"] == newest) {
    earlier = nullptr;
  } else if (earlier["request"].contains(kIdentityCsr) || !arguments.Has("--if-due") ||
             !Wanted(arguments, folder, status, "identity")) {
    asked = true;
    PrintProgress("Resuming the renewal of " + status.at("ans_name").get<std::string>());
    return FollowAndCollect(api, folder, arguments, status);
  } else if (!UnderWay(status)) {
    ANS_TRY(Collect(api, folder, status, earlier.value("keys", Json::object())));
    earlier = nullptr;
  }

  Json pending = ANS_TRY(PrepareRenewal(arguments, folder, status));
  if (pending.is_null()) return NothingDue(api, folder, status);
  ANS_TRY(folder.CheckAccessCanBeKept());
  asked = true;
  // The identity has fallen due while the server certificate is held up, and joins its request.
  if (!earlier.is_null()) {
    Json both = earlier;
    both["request"][kIdentityCsr] = pending["request"][kIdentityCsr];
    both["keys"][kIdentityKeyFile] = pending["keys"][kIdentityKeyFile];
    pending = std::move(both);
  }
  pending["follows"] = newest;
  return SendRenewal(api, folder, arguments, std::move(pending), earlier);
}

}  // namespace ans::cmd
