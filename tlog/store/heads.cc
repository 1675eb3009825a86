#include "tlog/store/heads.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "certs/signer.h"

namespace ans::tlog {
namespace {

Head ReadHead(const db::Row& row, std::string_view origin) {
  Head head;
  head.origin = origin;
  head.tree_size = row["tree_size"].integer();
  head.batch_id = row["batch_id"].integer();
  head.tree_version = row["tree_version"].integer();
  head.timestamp = row["signed_at"].time();
  head.previous_size = row["previous_size"].integer();
  head.root_hash = row["root_hash"].bytes();
  head.previous_root_hash = row["previous_root_hash"].bytes();
  head.kid = row["kid"].text();
  head.signature = row["signature"].text();
  head.root_signature = row["root_signature"].text();
  head.note_signature = row["note_signature"].bytes();
  head.ct_signature = row["ct_signature"].bytes();
  return head;
}

}  // namespace

Snapshot LoadSnapshot(db::Tx& tx, std::string_view origin) {
  const auto row = tx.Find(
      "SELECT h.*, (SELECT keys_version FROM tlog_state) AS keys_version, "
      "(SELECT recovering FROM tlog_state) AS recovering, "
      "EXISTS (SELECT FROM tlog_lost_heads) AS has_lost_heads FROM tlog_heads h "
      "ORDER BY tree_size DESC LIMIT 1");
  if (!row) return {};
  return {std::make_shared<Head>(ReadHead(*row, origin)), (*row)["keys_version"].integer(),
          (*row)["has_lost_heads"].boolean(), (*row)["recovering"].boolean()};
}

Result<HeadPtr> AppendHead(db::Tx& tx, const Keys& keys, const Head* previous, const Frontier& tree,
                           Time now) {
  Head head;
  head.origin = keys.published.origin();
  head.tree_size = tree.size();
  head.root_hash = tree.Root();
  head.tree_version = keys.tree_version();
  head.timestamp = std::chrono::floor<std::chrono::milliseconds>(now);
  if (previous != nullptr) {
    head.batch_id = previous->batch_id + 1;
    head.previous_size = previous->tree_size;
    head.previous_root_hash = previous->root_hash;
    // RFC 6962 wants each head later than the last, whatever the instances' clocks say.
    head.timestamp = std::max<Time>(head.timestamp, previous->timestamp + 1ms);
  }

  const SigningKey& key = keys.log;
  head.kid = key.kid;
  head.signature = ANS_TRY(key.Sign(Canonical(head.Data()), head.timestamp));
  head.root_signature = ANS_TRY(key.Sign(head.RootSignedBytes(), head.timestamp));
  head.note_signature = ANS_TRY(key.signer->Sign(head.NoteBody(), certs::SignatureForm::kDer));
  head.ct_signature = ANS_TRY(key.signer->Sign(head.CtSignedBytes(), certs::SignatureForm::kDer));
  tx.Send(
      "INSERT INTO tlog_heads (tree_size, batch_id, tree_version, signed_at, previous_size, "
      "root_hash, previous_root_hash, kid, signature, root_signature, note_signature, "
      "ct_signature) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)",
      {head.tree_size, head.batch_id, head.tree_version, head.timestamp, head.previous_size,
       db::Bytes{head.root_hash}, db::Bytes{head.previous_root_hash}, head.kid, head.signature,
       head.root_signature, db::Bytes{head.note_signature}, db::Bytes{head.ct_signature}});
  return std::make_shared<const Head>(std::move(head));
}

BatchRange FindBatches(db::Tx& tx, const HeadQuery& query) {
  const db::Row row = tx.One(
      "SELECT (SELECT batch_id FROM tlog_heads WHERE tree_size >= $1 ORDER BY tree_size LIMIT 1), "
      "(SELECT batch_id FROM tlog_heads WHERE signed_at >= $2 ORDER BY signed_at LIMIT 1), "
      "(SELECT batch_id FROM tlog_heads WHERE tree_size <= $3 ORDER BY tree_size DESC LIMIT 1)",
      {query.min_size, query.since, query.max_size});
  if (row[0].null() || row[1].null() || row[2].null()) return {};
  const std::int64_t first = std::max(row[0].integer(), row[1].integer());
  return {first, std::max(row[2].integer(), first - 1)};
}

std::vector<Head> LoadHeads(db::Tx& tx, std::string_view origin, BatchRange range,
                            std::int64_t limit, bool newest_first) {
  const std::string sql = "SELECT * FROM tlog_heads WHERE batch_id BETWEEN $1 AND $2 ORDER BY " +
                          std::string(newest_first ? "batch_id DESC" : "batch_id") + " LIMIT $3";
  std::vector<Head> heads;
  for (const db::Row& row : tx.Query(sql, {range.first, range.last, limit})) {
    heads.push_back(ReadHead(row, origin));
  }
  return heads;
}

}  // namespace ans::tlog
