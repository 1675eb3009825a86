#include "tlog/audit/remote.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/os/file.h"
#include "tlog/proof/merkle.h"

namespace ans::tlog {
namespace {

Result<AuditState> ParseState(std::string_view text) {
  const Json json = ANS_TRY(ParseJson(text));
  const Fields fields = ANS_TRY(Fields::Of(json));
  AuditState state;
  state.pin = ANS_TRY(ReadHash(fields, "pin"));
  if (const Json* head = fields.Find("tree_head")) state.head = ANS_TRY(TreeHead::Parse(*head));
  if (fields.Has("after")) state.after = ANS_TRY(fields.Int("after"));
  return state;
}

}  // namespace

Remote::Remote(http::Client& client, std::string_view url)
    : client_(client), url_(url.substr(0, url.find_last_not_of('/') + 1)) {}

http::Call Remote::CallTo(std::string_view target) const {
  return {.url = url_ + std::string(target), .timeout = 60s};
}

Result<std::string> Remote::Get(std::string_view target) const {
  http::Call call = CallTo(target);
  // A cache that is behind would look like a log that went back.
  if (target.starts_with("/v1/")) call.headers.Set("Cache-Control", "no-cache");
  http::Response response = ANS_TRY(client_.Send(call));
  if (response.status == 200) return std::move(response.body);
  return In<std::string>(call.url, Failure(http::ErrorOf(response)));
}

Result<Json> Remote::GetJson(std::string_view target) const {
  return In(CallTo(target).url, ParseJson(ANS_TRY(Get(target))));
}

Result<KeySet> Remote::Keys(std::string_view pin) const {
  const Json document = ANS_TRY(GetJson("/v1/keys"));
  return pin.empty() ? KeySet::TrustOnFirstUse(document) : KeySet::Verify(document, pin);
}

Result<AuditState> AuditState::Load(const std::filesystem::path& path) {
  if (path.empty()) return AuditState();
  const auto text = ANS_TRY(ReadTextFileIfThere(path));
  if (!text) return AuditState();
  return In(path.string(), ParseState(*text));
}

Status AuditState::Save(const std::filesystem::path& path) const {
  if (path.empty()) return {};
  Json json = {{"pin", FormatDigest(pin)}};
  if (head) json["tree_head"] = head->ToJson();
  if (after) json["after"] = *after;
  return WriteFileAtomically(path, DumpJson(json, 2) + "\n");
}

}  // namespace ans::tlog
