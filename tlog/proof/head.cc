#include "tlog/proof/head.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/key.h"
#include "tlog/proof/keys.h"
#include "tlog/proof/merkle.h"

namespace ans::tlog {
namespace {

constexpr std::size_t kKidBytes = 4;

std::string BigEndian64(std::int64_t number) {
  std::string bytes;
  for (int shift = 56; shift >= 0; shift -= 8) bytes += static_cast<char>(number >> shift);
  return bytes;
}

std::string SignaturePrefix(std::string_view origin) { return fmt::format("\u2014 {} ", origin); }

bool SignsNote(std::string_view line, std::string_view body, const KeySet& keys) {
  const std::string prefix = SignaturePrefix(keys.origin());
  if (!line.starts_with(prefix)) return false;
  const Result<std::string> bytes = FromBase64(line.substr(prefix.size()));
  if (!bytes || bytes->size() <= kKidBytes) return false;
  const PublishedKey* key = keys.Find(Hex(bytes->substr(0, kKidBytes)));
  return key != nullptr && key->purpose == KeyPurpose::kLog &&
         key->key->Verify(body, bytes->substr(kKidBytes), certs::SignatureForm::kDer);
}

}  // namespace

Json TreeHead::Data() const {
  const bool empty = tree_size == 0;
  return {{"origin", origin},
          {"batch_id", batch_id},
          {"tree_size", tree_size},
          {"root_hash", FormatDigest(root_hash)},
          {"tree_version", tree_version},
          {"timestamp", FormatTime(timestamp)},
          {"start_sequence", empty ? Json() : Json(previous_size)},
          {"end_sequence", empty ? Json() : Json(tree_size - 1)},
          {"previous_root_hash", empty ? Json() : Json(FormatDigest(previous_root_hash))}};
}

Json TreeHead::ToJson() const { return {{"data", Data()}, {"signature", signature}}; }

Result<TreeHead> TreeHead::Parse(const Json& json) {
  const Fields fields = ANS_TRY(Fields::Of(json, "tree_head"));
  const Fields data = ANS_TRY(fields.Object("data"));
  TreeHead head;
  head.signature = ANS_TRY(fields.String("signature"));
  head.origin = ANS_TRY(data.String("origin"));
  head.batch_id = ANS_TRY(data.Int("batch_id"));
  head.tree_size = ANS_TRY(data.Int("tree_size"));
  head.root_hash = ANS_TRY(ReadHash(data, "root_hash"));
  head.tree_version = ANS_TRY(data.Int("tree_version"));
  head.timestamp = ANS_TRY(data.Timestamp("timestamp"));
  if (head.tree_size < 0 || head.tree_size > kMaxTreeSize) {
    return data.Refuse("tree_size", "is out of range");
  }
  if (head.tree_size > 0) {
    head.previous_size = ANS_TRY(data.Int("start_sequence"));
    head.previous_root_hash = ANS_TRY(ReadHash(data, "previous_root_hash"));
  }
  return head;
}

Result<TreeHead> TreeHead::Verify(const Json& json, const KeySet& keys) {
  TreeHead head = ANS_TRY(Parse(json));
  const PublishedKey* key =
      ANS_TRY(In("tree_head",
                 keys.VerifySignature(KeyPurpose::kLog, head.signature, Canonical(json["data"]))));
  if (head.origin != keys.origin()) return Invalid("tree_head.data.origin: is another log's");
  if (head.tree_version != key->tree_version) {
    return Invalid("tree_head.data.tree_version: is not that of the key that signed");
  }
  return head;
}

std::string TreeHead::RootSignedBytes() const { return Canonical(FormatDigest(root_hash)); }

std::string TreeHead::NoteBody() const {
  return fmt::format("{}\n{}\n{}\n", origin, tree_size, Base64(root_hash));
}

std::string TreeHead::CtSignedBytes() const {
  const std::string v1_tree_hash = {'\0', '\1'};
  return v1_tree_hash + BigEndian64(UnixMillis(timestamp)) + BigEndian64(tree_size) + root_hash;
}

std::string FormatNote(const TreeHead& head, std::string_view kid, std::string_view signature) {
  return fmt::format("{}\n{}{}\n", head.NoteBody(), SignaturePrefix(head.origin),
                     Base64(FromHex(kid).value_or("").append(signature)));
}

Result<Checkpoint> VerifyNote(std::string_view note, const KeySet& keys) {
  const std::size_t gap = note.rfind("\n\n");
  if (gap == std::string_view::npos) return Invalid("checkpoint: is not a signed note");
  const std::string_view body = note.substr(0, gap + 1);
  if (std::ranges::none_of(Split(note.substr(gap + 2), '\n'),
                           [&](const auto& line) { return SignsNote(line, body, keys); })) {
    return Fail(ErrorKind::kInvalid, "BAD_SIGNATURE", "checkpoint: no key of the log signed it");
  }
  const std::vector<std::string> lines = Split(body, '\n');
  const auto size = lines.size() > 3 ? ParseInt(lines[1]) : std::nullopt;
  if (!size || lines[0] != keys.origin()) return Invalid("checkpoint: is not this log's");
  std::string root_hash = ANS_TRY(In("checkpoint", FromBase64(lines[2])));
  return Checkpoint{*size, std::move(root_hash)};
}

}  // namespace ans::tlog
