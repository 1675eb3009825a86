// The tree as RFC 6962 and C2SP clients read it.
#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tlog/proof/tile.h"
#include "tlog/routes/public.h"
#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

using http::Request;
using http::Response;

Json Base64Path(const Path& path) {
  Json json = Json::array();
  for (const std::string& hash : path) json.push_back(Base64(hash));
  return json;
}

Result<Response> GetSth(Log& log, const Request& request) {
  const HeadPtr head = ANS_TRY(log.reader().CurrentHead());
  const std::string sha256_ecdsa = "\4\3";
  return Changing(
      request, http::JsonResponse({{"tree_size", head->tree_size},
                                   {"timestamp", UnixMillis(head->timestamp)},
                                   {"sha256_root_hash", Base64(head->root_hash)},
                                   {"tree_head_signature",
                                    Base64(sha256_ecdsa + LengthPrefixed(head->ct_signature))}}));
}

Result<Response> GetSthConsistency(Log& log, const Request& request) {
  const std::int64_t first = ANS_TRY(QueryNumber(request, "first"));
  const std::int64_t second = ANS_TRY(QueryNumber(request, "second"));
  const Path path = ANS_TRY(log.reader().ConsistencyProof(first, second));
  return Immutable(http::JsonResponse({{"consistency", Base64Path(path)}}));
}

Result<Response> GetProofByHash(Log& log, const Request& request) {
  std::string text = request.Query("hash").value_or("");
  std::ranges::replace(text, ' ', '+');  // as it arrives from a client that did not escape it
  const std::string hash = FromBase64(text).value_or("");
  if (hash.size() != kHashBytes) return Invalid("hash: must be a leaf hash of 32 bytes, in base64");
  const std::int64_t tree_size = ANS_TRY(request.QueryInt("tree_size", 1, kMaxTreeSize));
  const std::int64_t index = ANS_TRY(log.reader().FindLeafHash(hash));
  if (index >= tree_size) return NotFound("no entry of that tree has that leaf hash");
  const Path path = ANS_TRY(log.reader().InclusionProof(index, tree_size));
  return Immutable(http::JsonResponse({{"leaf_index", index}, {"audit_path", Base64Path(path)}}));
}

Result<Response> GetCtEntries(Log& log, const Request& request) {
  const EntryQuery query = ANS_TRY(QueryRange(request, log, true));
  const EntryPage page = ANS_TRY(log.reader().Entries(query));
  // Only its place says which entry is which, so the answer must end at a gap.
  Json entries = Json::array();
  for (const Entry& entry : page.entries) {
    if (entry.sequence_number != query.first + std::ssize(entries)) break;
    entries.push_back({{"leaf_input", Base64(entry.leaf)}, {"extra_data", ""}});
  }
  if (entries.empty()) return EntryMissing(query.first);
  const bool whole = query.first + std::ssize(entries) > query.last;
  Response response = http::JsonResponse({{"entries", std::move(entries)}});
  return whole ? Immutable(std::move(response)) : Changing(request, std::move(response));
}

Result<Response> GetCheckpoint(Log& log, const Request& request) {
  const HeadPtr head = ANS_TRY(log.reader().CurrentHead());
  return Changing(request, http::BodyResponse("text/plain; charset=utf-8", head->Note()));
}

Result<Response> GetTile(Log& log, const Request& request) {
  const Tile tile = ANS_TRY(Tile::Parse(request.Param("path")));
  if (ANS_TRY(log.reader().HeadCovering(tile.NeededSize()))->tree_size < tile.NeededSize()) {
    return NotFound("the log does not reach to the end of this tile yet");
  }
  std::string body;
  if (tile.level == Tile::kEntries) {
    for (const auto& leaf : ANS_TRY(log.reader().Leaves(tile.index * kTileWidth, tile.width))) {
      body += LengthPrefixed(leaf);
    }
  } else {
    body = Join(ANS_TRY(log.reader().Hashes(tile.Nodes())), "");
  }
  return Immutable(http::BodyResponse("application/octet-stream", std::move(body)));
}

}  // namespace

void AddStandardRoutes(http::Router router, Log& log) {
  router.Get("/ct/v1/get-sth", With(log, GetSth));
  router.Get("/ct/v1/get-sth-consistency", With(log, GetSthConsistency));
  router.Get("/ct/v1/get-proof-by-hash", With(log, GetProofByHash));
  router.Get("/ct/v1/get-entries", With(log, GetCtEntries));
  router.Get("/checkpoint", With(log, GetCheckpoint));
  router.Get("/tile/{path...}", With(log, GetTile));
}

}  // namespace ans::tlog
