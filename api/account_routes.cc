#include <nlohmann/json.hpp>

#include "api/routes.h"
#include "base/digest.h"
#include "base/json/fields.h"
#include "ra/lifecycle/outbox.h"
#include "ra/model/changes.h"
#include "ra/providers/api_keys.h"
#include "ra/providers/grants.h"
#include "ra/providers/providers.h"
#include "ra/providers/signing_keys.h"

namespace ans::api {
namespace {

using http::JsonResponse;
using http::Request;
using http::Response;

// What a handler of this file has: it runs whole in one transaction.
struct Call {
  const ra::Context& context;
  const Request& request;
  const Fields& body;
  db::Tx& tx;
  Time now;

  [[nodiscard]] std::string provider_id() const {
    return CallerOf(request).provider_id.value_or("");
  }
};

http::Handler InTransaction(const ra::Context& context, Result<Response> (*handler)(const Call&)) {
  return [&context, handler](const Request& request) -> Result<Response> {
    const Json json = request.body.empty() ? Json::object() : ANS_TRY(request.JsonBody());
    const Fields body = ANS_TRY(Fields::Of(json));
    return context.database.Transact(
        [&](db::Tx& tx) { return handler({context, request, body, tx, context.clock.Now()}); });
  };
}

Json OptionalTime(const std::optional<Time>& time) {
  return time ? Json(FormatTime(*time)) : Json();
}

Json View(const ra::Provider& provider) {
  return {{"provider_id", provider.id},
          {"name", provider.name},
          {"organization", ra::OrganizationName(provider.organization)},
          {"organization_by", provider.organization_by},
          {"organization_note", provider.organization_note},
          {"signed_revocations", provider.signed_revocations},
          {"created_at", FormatTime(provider.created_at)}};
}

Json View(const ra::ApiKey& key) {
  Json view{{"key_id", key.id},
            {"provider_id", key.provider_id ? Json(*key.provider_id) : Json()},
            {"label", key.label},
            {"created_at", FormatTime(key.created_at)},
            {"expires_at", OptionalTime(key.expires_at)}};
  if (!key.key.empty()) view["api_key"] = key.key;
  return view;
}

Json View(const ra::Grant& grant) {
  return {{"subtree", grant.subtree.text()}, {"provider_id", grant.provider_id}};
}

Json View(const ra::SigningKey& key) {
  return {{"kid", key.kid},
          {"algorithm", key.key.jws_algorithm()},
          {"fingerprint", FormatDigest(key.key.sha256())},
          {"created_at", FormatTime(key.created_at)},
          {"retired_at", OptionalTime(key.retired_at)}};
}

template <typename T>
Json View(const std::vector<T>& items) {
  Json list = Json::array();
  for (const T& item : items) list.push_back(View(item));
  return list;
}

Result<ra::Provider> Amend(const Call& call, ra::Provider provider) {
  provider.name = ANS_TRY(call.body.String("name", provider.name));
  provider.signed_revocations =
      ANS_TRY(call.body.Bool("signed_revocations", provider.signed_revocations));
  if (const auto decision = ANS_TRY(call.body.OptionalString("organization"))) {
    provider.organization = ANS_TRY(In("organization", ra::ParseOrganization(*decision)));
    provider.organization_by = call.request.caller + " at " + FormatTime(call.now);
    provider.organization_note.clear();
  }
  provider.organization_note =
      ANS_TRY(call.body.String("organization_note", provider.organization_note));
  return provider;
}

Result<Response> PostProvider(const Call& call) {
  ANS_TRY(call.body.Only(
      {"provider_id", "name", "organization", "organization_note", "signed_revocations"}));
  const ra::Provider blank{.id = ANS_TRY(call.body.String("provider_id", "")),
                           .created_at = call.now};
  return JsonResponse(View(ANS_TRY(ra::CreateProvider(call.tx, ANS_TRY(Amend(call, blank))))), 201);
}

Result<Response> PatchProvider(const Call& call) {
  ANS_TRY(call.body.Only({"name", "organization", "organization_note", "signed_revocations"}));
  call.tx.Lock("ra.providers");
  const ra::Provider before = ANS_TRY(ra::LoadProvider(call.tx, call.request.Param("id")));
  const ra::Provider after = ANS_TRY(Amend(call, before));
  ANS_TRY(ra::UpdateProvider(call.tx, after));
  if (after.name != before.name) {
    call.context.changes.Announce(call.tx, "");  // every badge of the provider shows the name
    ANS_TRY(ra::SealNotice(
        call.tx, call.context.log, "provider_renamed",
        {{"provider_id", after.id}, {"previous_name", before.name}, {"name", after.name}}));
  }
  return JsonResponse(View(after));
}

Result<Response> ShowProvider(const Call& call, const std::string& id) {
  Json view = View(ANS_TRY(ra::LoadProvider(call.tx, id)));
  view["grants"] = Json::array();
  for (const ra::Grant& grant : ra::ListGrants(call.tx, id))
    view["grants"].push_back(grant.subtree.text());
  if (CallerOf(call.request).provider_id) {  // the operator's notes are the operator's
    view.erase("organization_by");
    view.erase("organization_note");
  }
  return JsonResponse(view);
}

Result<Response> GetProviders(const Call& call) {
  const std::int64_t limit = ANS_TRY(PageLimit(call.context, call.request));
  auto providers = ra::ListProviders(call.tx, call.request.Query("cursor").value_or(""), limit + 1);
  const bool more = std::ssize(providers) > limit;
  if (more) providers.pop_back();
  return JsonResponse(
      {{"providers", View(providers)}, {"next_cursor", more ? Json(providers.back().id) : Json()}});
}

Result<Response> PostApiKey(const Call& call) {
  ANS_TRY(call.body.Only({"provider_id", "operator", "label"}));
  const auto provider_id = ANS_TRY(call.body.OptionalString("provider_id"));
  if (ANS_TRY(call.body.Bool("operator", false)) == provider_id.has_value()) {
    return Invalid("body: needs either provider_id or \"operator\": true");
  }
  const std::string label = ANS_TRY(call.body.String("label", ""));
  return JsonResponse(View(ANS_TRY(ra::CreateApiKey(call.tx, provider_id, label, call.now))), 201);
}

Result<Response> RotateApiKey(const Call& call) {
  ANS_TRY(call.body.Only({"overlap"}));
  const Duration overlap = ANS_TRY(call.body.Period("overlap", 24h));
  const ra::ApiKey old = ANS_TRY(ra::LoadApiKey(call.tx, call.request.Param("id")));
  Json view = View(ANS_TRY(ra::CreateApiKey(call.tx, old.provider_id, old.label, call.now)));
  view["replaces"] = View(ANS_TRY(ra::RetireApiKey(call.tx, old.id, call.now + overlap)));
  return JsonResponse(view, 201);
}

Result<Response> PostGrant(const Call& call) {
  ANS_TRY(call.body.Only({"subtree", "provider_id"}));
  ra::Grant grant{
      .subtree = ANS_TRY(In("subtree", dns::Name::Parse(ANS_TRY(call.body.String("subtree")))))};
  grant.provider_id = ANS_TRY(call.body.String("provider_id"));
  return JsonResponse(View(ANS_TRY(ra::AddGrant(call.tx, call.context.zones, grant, call.now))),
                      201);
}

Result<Response> DeleteGrant(const Call& call) {
  const auto subtree = ANS_TRY(In("subtree", dns::Name::Parse(call.request.Param("subtree"))));
  ANS_TRY(ra::RemoveGrant(call.tx, subtree));
  return JsonResponse({{"removed", subtree.text()}});
}

Result<Response> PostSigningKey(const Call& call) {
  ANS_TRY(call.body.Only({"kid", "public_key_pem"}));
  const std::string pem = ANS_TRY(call.body.String("public_key_pem"));
  const auto key = ANS_TRY(In("public_key_pem", certs::PublicKey::Parse(pem)));
  const std::string kid = ANS_TRY(call.body.String("kid", ""));
  return JsonResponse(
      View(ANS_TRY(ra::AddSigningKey(call.tx, call.provider_id(), kid, key, call.now))), 201);
}

}  // namespace

void AddProviderRoutes(const http::Router& api, const ra::Context& context, Authenticator& auth) {
  http::Router router = api.Guarded(auth.Providers());
  const auto add = [&](const char* method, const char* path,
                       Result<Response> (*handler)(const Call&)) {
    router.Add(method, path, InTransaction(context, handler));
  };
  add("GET", "/provider", [](const Call& call) { return ShowProvider(call, call.provider_id()); });
  add("POST", "/provider/signing-keys", PostSigningKey);
  add("GET", "/provider/signing-keys", [](const Call& call) -> Result<Response> {
    return JsonResponse({{"signing_keys", View(ra::ListSigningKeys(call.tx, call.provider_id()))}});
  });
  add("DELETE", "/provider/signing-keys/{kid}", [](const Call& call) -> Result<Response> {
    return JsonResponse(View(ANS_TRY(
        ra::RetireSigningKey(call.tx, call.provider_id(), call.request.Param("kid"), call.now))));
  });
}

void AddAccountAdminRoutes(http::Router admin, const ra::Context& context) {
  const auto add = [&](const char* method, const char* path,
                       Result<Response> (*handler)(const Call&)) {
    admin.Add(method, path, InTransaction(context, handler));
  };
  add("POST", "/admin/providers", PostProvider);
  add("GET", "/admin/providers", GetProviders);
  add("GET", "/admin/providers/{id}",
      [](const Call& call) { return ShowProvider(call, call.request.Param("id")); });
  add("PATCH", "/admin/providers/{id}", PatchProvider);

  add("POST", "/admin/api-keys", PostApiKey);
  add("GET", "/admin/api-keys", [](const Call& call) -> Result<Response> {
    return JsonResponse(
        {{"api_keys", View(ra::ListApiKeys(call.tx, call.request.Query("provider_id")))}});
  });
  add("POST", "/admin/api-keys/{id}/rotate", RotateApiKey);
  add("DELETE", "/admin/api-keys/{id}", [](const Call& call) -> Result<Response> {
    return JsonResponse(
        View(ANS_TRY(ra::RetireApiKey(call.tx, call.request.Param("id"), call.now))));
  });

  add("POST", "/admin/grants", PostGrant);
  add("GET", "/admin/grants", [](const Call& call) -> Result<Response> {
    return JsonResponse(
        {{"grants", View(ra::ListGrants(call.tx, call.request.Query("provider_id")))}});
  });
  add("DELETE", "/admin/grants/{subtree}", DeleteGrant);
}

}  // namespace ans::api
