#include <algorithm>
#include <bit>
#include <nlohmann/json.hpp>

#include "api/answer_cache.h"
#include "api/official/dialect.h"
#include "api/official/routes.h"
#include "api/official/schemas.h"
#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/key.h"
#include "ra/badge/badge.h"
#include "tlog/log.h"
#include "verify/scitt/scitt.h"

namespace ans::api::official {
namespace {

using http::Request;
using http::Response;

// None of these may be stale.
Response Fresh(Response response) {
  return std::move(response).With("Cache-Control", "no-cache").With("X-Schema-Version", "V1");
}

std::string BadgeStatus(const ra::AgentStanding& standing) {
  if (standing.status == "VERIFIED") return standing.expires_soon ? "WARNING" : "ACTIVE";
  return standing.status == "SUSPENDED" ? "REVOKED" : standing.status;
}

Status CheckNotVoid(const ra::AgentStanding& standing) {
  if (!standing.void_entry) return {};
  return Fail(ErrorKind::kGone, "AGENT_REVOKED",
              "the producer key that signed the agent's newest entry is compromised");
}

Json BadgeView(Json envelope, const tlog::ProvenEntry& proven, const std::string& status) {
  Json path = Json::array();
  for (const std::string& hash : proven.path) path.push_back(Base64(hash));
  envelope["status"] = status;
  envelope["merkleProof"] = {{"leafHash", Hex(proven.entry->leaf_hash)},
                             {"leafIndex", proven.entry->sequence_number},
                             {"path", std::move(path)},
                             {"rootHash", Base64(proven.head->root_hash)},
                             {"rootSignature", proven.head->root_signature},
                             {"treeSize", proven.head->tree_size},
                             {"treeVersion", proven.head->tree_version}};
  return envelope;
}

Result<Response> GetBadge(const ra::Context& /*context*/, const ra::AgentStanding& standing) {
  return Fresh(
      http::JsonResponse(BadgeView(standing.envelope, standing.proven, BadgeStatus(standing))));
}

// Every record has today's status, so that an old one never reads as a good badge. Nor does a void
// one, which may list a thief's certificates.
Result<Response> GetAudit(const ra::Context& context, const Request& request) {
  const ra::AgentStanding standing = ANS_TRY(ra::LookUpAgent(context, request.Param("id")));
  tlog::EntryQuery query{.agent_id = standing.event()["ansId"].get<std::string>(),
                         .newest_first = true};
  query.offset = ANS_TRY(request.QueryInt("offset", 0, INT32_MAX, 0));
  query.limit = ANS_TRY(PageLimit(context, request));
  const tlog::EntryPage page = ANS_TRY(context.log.reader().Entries(query));
  Json records = Json::array();
  for (const tlog::Entry& entry : page.entries) {
    const tlog::ProvenEntry proven = ANS_TRY(context.log.reader().Prove(entry, page.head));
    const std::string status = entry.producer_key_compromised ? "REVOKED" : BadgeStatus(standing);
    records.push_back(BadgeView(ANS_TRY(ParseJson(entry.leaf)), proven, status));
  }
  return Fresh(http::JsonResponse({{"records", records}}));
}

Result<Response> GetReceipt(const ra::Context& context, const ra::AgentStanding& standing) {
  ANS_TRY(CheckNotVoid(standing));
  const tlog::KeysPtr keys = ANS_TRY(context.log.CurrentKeys());
  const auto& [entry, path, head] = standing.proven;
  return Fresh(http::BodyResponse(
      verify::kReceiptType, ANS_TRY(verify::Receipt::Sign(entry->leaf, entry->sequence_number, path,
                                                          *head, keys->log, context.clock.Now()))));
}

// Those that are still good. The token must not outlive any of them.
Result<std::vector<verify::StatusToken::Listed>> ListCertificates(const Json& sealed,
                                                                  verify::StatusToken& token) {
  std::vector<verify::StatusToken::Listed> listed;
  for (const Json& certificate : sealed) {
    const Time not_after = ANS_TRY(ParseTime(certificate["notAfter"].get<std::string>()));
    if (not_after <= token.issued_at) continue;
    token.expires_at = std::min(token.expires_at, not_after);
    const std::string digest = ANS_TRY(ParseDigest(certificate["fingerprint"].get<std::string>()));
    listed.push_back({digest, certificate["type"]});
  }
  return listed;
}

Result<Response> GetStatusToken(const ra::Context& context, const Request& request) {
  const ra::AgentStanding standing = ANS_TRY(ra::LookUpAgent(context, request.Param("id")));
  ANS_TRY(CheckNotVoid(standing));
  const Json& event = standing.event();
  const Time now = context.clock.Now();
  verify::StatusToken token{.agent_id = event["ansId"],
                            .status = BadgeStatus(standing),
                            .short_name = event["ansName"],
                            .issued_at = now,
                            .expires_at = now + context.options.status_proof_lifetime};
  if (token.status == "REVOKED" || token.status == "EXPIRED") {
    return Fail(ErrorKind::kGone, "AGENT_" + token.status,
                token.short_name + " is " + standing.status);
  }
  const Json& sealed = event["attestations"];
  token.identity_certificates = ANS_TRY(ListCertificates(sealed["validIdentityCerts"], token));
  token.server_certificates = ANS_TRY(ListCertificates(sealed["validServerCerts"], token));
  token.compromised_producer_keys = standing.compromised_keys;
  token.metadata_hashes = sealed.value("metadataHashes", token.metadata_hashes);
  const tlog::KeysPtr keys = ANS_TRY(context.log.CurrentKeys());
  return Fresh(http::BodyResponse(verify::kStatusTokenType, ANS_TRY(token.Sign(keys->log))));
}

Result<Json> CheckpointView(const tlog::Head& head, const tlog::KeySet& keys) {
  const tlog::PublishedKey* key = keys.Find(head.kid);
  if (key == nullptr) return Unavailable("the log's keys are being rotated");
  const std::string kid = ANS_TRY(FromHex(head.kid));
  const Json signature{{"signerName", head.origin},
                       {"signatureType", "c2sp"},
                       {"algorithm", "ES256"},
                       {"keyHash", "0x" + head.kid},
                       {"rawSignature", Base64(kid + head.note_signature)},
                       {"valid", key->key->Verify(head.NoteBody(), head.note_signature,
                                                  certs::SignatureForm::kDer)}};
  const auto last_leaf = static_cast<std::uint64_t>(std::max<std::int64_t>(head.tree_size - 1, 0));
  return Json{{"logSize", head.tree_size},
              {"treeHeight", std::bit_width(last_leaf)},
              {"rootHash", Base64(head.root_hash)},
              {"originName", head.origin},
              {"checkpointFormat", "c2sp-tlog/v1"},
              {"checkpointText", head.NoteBody()},
              {"publicKeyPem", Base64(key->key->pem())},
              {"createdAt", FormatTime(head.timestamp)},
              {"signatures", Json::array({signature})}};
}

Result<Response> GetCheckpoint(const ra::Context& context, const Request& /*request*/) {
  const tlog::HeadPtr head = ANS_TRY(context.log.reader().CurrentHead());
  const tlog::KeysPtr keys = ANS_TRY(context.log.PublishedKeys());
  return Fresh(http::JsonResponse(ANS_TRY(CheckpointView(*head, keys->published))));
}

Result<Response> GetCheckpointHistory(const ra::Context& context, const Request& request) {
  tlog::HeadQuery query;
  query.min_size = ANS_TRY(request.QueryInt("fromSize", 0, tlog::kMaxTreeSize, 0));
  query.max_size = ANS_TRY(request.QueryInt("toSize", 0, tlog::kMaxTreeSize, tlog::kMaxTreeSize));
  query.offset = ANS_TRY(request.QueryInt("offset", 0, INT32_MAX, 0));
  query.limit = ANS_TRY(PageLimit(context, request));
  if (const auto since = request.Query("since"))
    query.since = ANS_TRY(In("since", ParseTime(*since)));
  const std::string order = Upper(request.Query("order").value_or("DESC"));
  if (order != "ASC" && order != "DESC") return Invalid("order: must be ASC or DESC");
  query.newest_first = order == "DESC";

  const std::vector<tlog::Head> heads = ANS_TRY(context.log.reader().Heads(query));
  const std::int64_t total = ANS_TRY(context.log.reader().CountHeads(query));
  const tlog::KeysPtr keys = ANS_TRY(context.log.PublishedKeys());
  Json page{{"checkpoints", Json::array()}, {"pagination", {{"total", total}}}};
  for (const tlog::Head& head : heads) {
    page["checkpoints"].push_back(ANS_TRY(CheckpointView(head, keys->published)));
  }
  if (const std::int64_t next = query.offset + std::ssize(heads); next < total) {
    page["pagination"]["nextOffset"] = next;
  }
  return Fresh(http::JsonResponse(page));
}

Result<Response> GetSchema(const ra::Context& context, const Request& request) {
  const Json schema = ANS_TRY(EntrySchema(request.Param("version"), context.options.registrar_id));
  return http::Cacheable(request, http::JsonResponse(schema), "public, max-age=3600");
}

}  // namespace

void AddLogRoutes(const http::Router& base, const ra::Context& context) {
  http::Router router = base.WithErrors(ErrorBody);
  router.Get("/v1/agents/{id}", CachedAnswer(context, GetBadge));
  router.Get("/v1/agents/{id}/audit", With(context, GetAudit));
  router.Get("/v1/agents/{id}/receipt", CachedAnswer(context, GetReceipt));
  router.Get("/v1/agents/{id}/status-token", With(context, GetStatusToken));
  router.Get("/v1/log/checkpoint", With(context, GetCheckpoint));
  router.Get("/v1/log/checkpoint/history", With(context, GetCheckpointHistory));
  router.Get("/v1/log/schema/{version}", With(context, GetSchema));
}

}  // namespace ans::api::official
