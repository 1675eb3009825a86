#include "base/os/file.h"
#include "base/text/encoding.h"
#include "certs/signer.h"
#include "tests/tlog/fixture.h"
#include "tlog/proof/tile.h"

namespace ans::tlog {
namespace {

TEST(Merkle, AgreesWithThePublishedVectors) {
  const auto folder = test::Vectors("merkle");
  if (!folder) GTEST_SKIP() << "the merkle vectors are not here; set ANS_VECTORS";
  int count = 0;
  for (const auto& file : std::filesystem::recursive_directory_iterator(*folder)) {
    if (file.path().extension() != ".json") continue;
    const Json row = Must(ParseJson(Must(ReadFile(file))));
    const auto hash = [](const Json& text) { return Must(FromBase64(text.get<std::string>())); };
    Path path;
    for (const Json& text : row["proof"]) path.push_back(hash(text));
    const Status status = row.contains("leafIdx")
                              ? VerifyInclusion(row["leafIdx"], row["treeSize"],
                                                hash(row["leafHash"]), path, hash(row["root"]))
                              : VerifyConsistency(row["size1"], row["size2"], hash(row["root1"]),
                                                  hash(row["root2"]), path);
    EXPECT_EQ(!status, row["wantErr"].get<bool>()) << file.path();
    ++count;
  }
  EXPECT_GT(count, 150);
}

TEST(Merkle, EveryProofOfASmallTreeHoldsAndNoAlteredOneDoes) {
  std::vector<std::string> rows;
  std::vector<std::string> roots = {""};
  for (Frontier tree; tree.size() < 35; roots.push_back(tree.Root())) {
    rows.push_back(tree.Append(LeafHash(std::to_string(tree.size()))));
  }
  const auto path_of = [&](const std::vector<Subtree>& subtrees) {
    Path path;
    for (const Subtree& subtree : subtrees) {
      Path parts;
      for (const Node node : subtree.Nodes()) {
        parts.push_back(rows[node.last_leaf()].substr(node.level * kHashBytes, kHashBytes));
      }
      path.push_back(Fold(parts));
    }
    return path;
  };
  const auto expect_only = [](Path path, const std::function<Status(const Path&)>& verify) {
    EXPECT_TRUE(verify(path));
    for (std::string& hash : path) {
      hash[7] ^= 1;
      EXPECT_FALSE(verify(path));
      hash[7] ^= 1;
    }
    path.push_back(LeafHash("more"));
    EXPECT_FALSE(verify(path));
  };
  for (std::int64_t size = 1; size <= std::ssize(rows); ++size) {
    for (std::int64_t i = 0; i < size; ++i) {
      expect_only(path_of(InclusionSubtrees(i, size)), [&](const Path& path) {
        return VerifyInclusion(i, size, LeafHash(std::to_string(i)), path, roots[size]);
      });
      expect_only(path_of(ConsistencySubtrees(i + 1, size)), [&](const Path& path) {
        return VerifyConsistency(i + 1, size, roots[i + 1], roots[size], path);
      });
    }
  }
}

TEST(Merkle, EqualSizesNeedEqualRootsAndAnEmptyTreeIsNoEvidence) {
  const std::string root = LeafHash("a");
  EXPECT_TRUE(VerifyConsistency(5, 5, root, root, {}));
  EXPECT_FALSE(VerifyConsistency(5, 5, root, LeafHash("b"), {}));
  EXPECT_TRUE(Fails(VerifyConsistency(0, 1, Frontier().Root(), root, {}), ErrorKind::kInvalid,
                    "no evidence"));
}

TEST(Merkle, AProofInTheLargestTreeNeedsAboutAHundredHashes) {
  for (const auto& subtrees : {InclusionSubtrees(12345, kMaxTreeSize),
                               ConsistencySubtrees(kMaxTreeSize / 3, kMaxTreeSize)}) {
    std::size_t nodes = 0;
    for (const Subtree& subtree : subtrees) nodes += subtree.Nodes().size();
    EXPECT_LE(nodes, 2U * 53);
  }
}

TEST(Tile, HasOneSpelling) {
  const std::pair<std::string, std::int64_t> good[] = {
      {"0/000", 256},
      {"entries/001.p/5", 261},
      {"1/000.p/2", 512},
      {"0/x001/x234/067", 1234068 * 256},
  };
  for (const auto& [path, size] : good) EXPECT_EQ(Must(Tile::Parse(path)).NeededSize(), size);
  EXPECT_GT(Must(Tile::Parse("63/x999/x999/x999/x999/x999/999")).NeededSize(), kMaxTreeSize);
  for (const char* path : {"", "0", "0/", "0/0", "00/000", "-1/000", "64/000", "0/x000/001",
                           "0/001/002", "0/000.p/0", "0/000.p/256", "0/000.p/05", "0/000.p/",
                           ".p/1", "data/000", "0/-01", "0/x999/x999/x999/x999/x999/x999/999"}) {
    EXPECT_TRUE(Fails(Tile::Parse(path), ErrorKind::kInvalid, "not the path of a tile")) << path;
  }
}

TEST(Event, IsRefusedWithTheMemberAtFault) {
  const Json good = Agent::New().Event("ra-1");
  Must(CheckEvent(good));
  const std::string registry = "/extensions/registry";
  const struct {
    std::string pointer;
    Json value;
    std::string message;
  } cases[] = {
      {"/ansId", "7", "event.ansId"},
      {"/ansName", "ans://v1.0.0.other.test", "event.ansName"},
      {"/agent/host", "a b", "event.agent.host"},
      {"/eventType", "AGENT_REVOKED", "must be AGENT_REGISTERED"},
      {"/eventType", "REGISTRY_NOTICE", "a notice has no agent"},
      {"/timestamp", "today", "event.timestamp"},
      {"/raId", "a b", "event.raId"},
      {"/extensions", nullptr, "event.extensions"},
      {registry + "/ra_id", "ra-2", "must equal raId"},
      {registry + "/fqdn", "other.test", "must equal agent.host"},
      {registry + "/ans_name", "ANS://v1.0.0.other.test", "registry.ans_name"},
      {registry + "/ans_name", "a2a://" + std::string(2000, 'a'), "registry.ans_name"},
      {registry + "/agent_state", "happy", "registry.agent_state"},
      {registry + "/notice", Json::object(), "only a notice"},
      {registry + "/meta", 1, "registry.meta"},
      {"/deep", Must(ParseJson(std::string(32, '[') + std::string(32, ']'))), "nested"},
  };
  for (const auto& [pointer, value, message] : cases) {
    Json event = good;
    event[Json::json_pointer(pointer)] = value;
    EXPECT_TRUE(Fails(CheckEvent(event), ErrorKind::kInvalid, message)) << pointer;
  }
}

TEST(Envelope, IsExactlyTheJcsOfTheWireFormat) {
  const Envelope envelope{{"id", R"({"a":1})", "k", "p..s"}, "t..s"};
  const std::string leaf =
      R"({"payload":{"logId":"id","producer":{"event":{"a":1},"keyId":"k","signature":"p..s"}},)"
      R"("schemaVersion":"V1","signature":"t..s"})";
  EXPECT_EQ(envelope.Leaf(), leaf);
  Json json = Must(ParseJson(leaf));
  EXPECT_EQ(Canonical(json), leaf);
  json.erase("signature");
  EXPECT_EQ(envelope.SignedBytes(), Canonical(json));
  EXPECT_EQ(Must(Envelope::Parse(leaf)).submission.event, R"({"a":1})");
  EXPECT_FALSE(Envelope::Parse(leaf + " "));
}

class KeysTest : public LogTest {
 protected:
  KeysPtr first = Must(one.log.CurrentKeys());
  KeysPtr second = Must(one.log.RotateKeys());
  KeysPtr third = Must(one.log.RotateKeys());

  static std::string Pin(const KeysPtr& keys, KeyPurpose purpose = KeyPurpose::kLog) {
    return keys->published.Current(purpose).fingerprint();
  }
};

TEST_F(KeysTest, AnyLogKeyLeadsToAllTheOthers) {
  for (const KeysPtr& pinned : {first, second, third}) {
    const KeySet keys = Must(KeySet::Verify(one.Get("/v1/keys"), Pin(pinned)));
    EXPECT_EQ(keys.keys().size(), 6U);
    EXPECT_EQ(keys.Current(KeyPurpose::kBadge).kid(), third->badge.kid);
    EXPECT_FALSE(keys.Current(KeyPurpose::kBadge).retired_at);
    EXPECT_TRUE(keys.Find(second->badge.kid)->retired_at);
  }
  EXPECT_EQ(Must(VerifyNote(one.Send({.url = "/checkpoint"}).body, third->published)).tree_size, 2);
  EXPECT_THAT(third->published.FingerprintRecords(),
              testing::Contains("v=ans-key1; purpose=log; tree_version=1; kid=" + first->log.kid +
                                "; fingerprint=sha256:" + Hex(Pin(first))));
}

TEST_F(KeysTest, NoOtherKeyCanChangeTheSet) {
  const auto stranger = std::make_shared<certs::PrivateKey>(Must(certs::PrivateKey::Generate()));
  const SigningKey intruder{stranger, stranger->public_key().short_id(), "ra"};
  const Time now = site.clock.Now();
  const auto forged = [&](std::size_t place, const SigningKey& endorser, const SigningKey& signer) {
    std::vector<PublishedKey> keys = third->published.keys();
    keys[place].key = std::make_shared<certs::PublicKey>(stranger->public_key());
    keys[place].endorsement = Must(endorser.Sign(keys[place].Statement(kOrigin), now));
    Json document = KeySet::Content(kOrigin, kRegistrar, keys);
    const std::string signature = Must(signer.Sign(Canonical(document), now));
    document["signature"] = signature;
    return document;
  };
  const auto refused = [&](const Json& document, const std::string& pin, const char* cause) {
    return Fails(KeySet::Verify(document, pin), ErrorKind::kInvalid, cause);
  };
  EXPECT_TRUE(KeySet::Verify(forged(4, second->log, intruder), Pin(first)));
  EXPECT_TRUE(refused(forged(4, intruder, intruder), Pin(first), "not endorsed"));
  EXPECT_TRUE(refused(forged(4, first->log, intruder), Pin(second), "not endorsed"));
  EXPECT_TRUE(refused(forged(4, second->badge, intruder), Pin(first), "not endorsed"));
  EXPECT_TRUE(refused(forged(5, second->log, second->log), Pin(third), "did not sign"));
  EXPECT_TRUE(refused(one.Get("/v1/keys"), Pin(third, KeyPurpose::kBadge), "pinned"));
  EXPECT_TRUE(refused(one.Get("/v1/keys"), "", "pinned"));
}

TEST_F(KeysTest, AHeadNeedsTheLogKeyOfItsVersion) {
  TreeHead head = Must(TreeHead::Verify(one.Get("/v1/log/sth"), third->published));
  const auto signed_by = [&](const SigningKey& key) {
    head.signature = Must(key.Sign(Canonical(head.Data()), site.clock.Now()));
    return TreeHead::Verify(head.ToJson(), third->published);
  };
  EXPECT_TRUE(Fails(signed_by(third->badge), ErrorKind::kInvalid, "not by a log key"));
  EXPECT_TRUE(Fails(signed_by(second->log), ErrorKind::kInvalid, "tree_version"));
  EXPECT_TRUE(signed_by(third->log));
  ++head.tree_size;
  EXPECT_TRUE(
      Fails(TreeHead::Verify(head.ToJson(), third->published), ErrorKind::kInvalid, "wrong"));
  const Head current = *Must(one.log.reader().CurrentHead());
  EXPECT_FALSE(VerifyNote(FormatNote(head, current.kid, current.note_signature), third->published));
}

}  // namespace
}  // namespace ans::tlog
