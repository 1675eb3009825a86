#include <dlfcn.h>

#include <atomic>
#include <cstdlib>
#include <thread>

#include "base/text/encoding.h"
#include "certs/custody/key_store.h"
#include "tests/certs/workshop.h"
#include "tests/support/testnet.h"
#include "tests/support/token.h"

namespace ans::certs {
namespace {

using test::Fails;
using test::Must;
using testing::HasSubstr;

bool Works(const Signer& signer) {
  const auto signature = signer.Sign("message");
  return signature && signer.public_key().Verify("message", *signature);
}

class Custody : public testing::Test {
 protected:
  Result<std::unique_ptr<KeyStore>> Open(KeyStoreOptions options) {
    return KeyStore::Open(database, SystemClock(), std::move(options));
  }
  Result<StoredKey> Create(KeyStore& store, KeyPurpose purpose, KeyType type = KeyType::kP256) {
    return database.Transact([&](db::Tx& tx) { return store.Create(tx, purpose, type); });
  }
  Result<StoredKey> Import(KeyStore& store, KeyPurpose purpose, const PrivateKey& key) {
    return database.Transact([&](db::Tx& tx) { return store.Import(tx, purpose, key); });
  }
  void Destroy(KeyStore& store, const std::string& id) {
    Must(database.Transact([&](db::Tx& tx) -> Status {
      store.Destroy(tx, id);
      return {};
    }));
  }

  db::Database database{{test::Testnet::Shared().NewDatabase({{"certs", MigrationFiles()}})}};
  const MasterKey master = MasterKey::Generate();
};

TEST(MasterKey, IsReadAsEditorsSaveIt) {
  const MasterKey key = MasterKey::Generate();
  for (const std::string& text :
       {key.text(), "\xef\xbb\xbf" + key.text() + "\r\n", Hex(Must(FromBase64(key.text())))}) {
    EXPECT_EQ(Must(MasterKey::Parse(text)).id(), key.id());
  }
  for (const char* text : {"", "password", "AQID"}) {
    EXPECT_TRUE(Fails(MasterKey::Parse(text), ErrorKind::kInvalid, "32 bytes"));
  }
}

TEST_F(Custody, AnotherInstanceSignsWithAStoredKey) {
  const auto first = Must(Open({master}));
  const auto second = Must(Open({master}));
  for (const KeyType type : {KeyType::kP256, KeyType::kEd25519}) {
    const StoredKey key = Must(Create(*first, KeyPurpose::kLog, type));
    EXPECT_EQ(Must(second->PublicKeyOf(key.id)), key.signer->public_key());
    EXPECT_TRUE(key.signer->public_key().Verify("m", Must(Must(second->Load(key.id))->Sign("m"))));
  }
  const auto listed = Must(second->List());
  ASSERT_EQ(listed.size(), 2);
  EXPECT_EQ(listed[1].public_key.type(), KeyType::kEd25519);
  EXPECT_EQ(listed[1].purpose, KeyPurpose::kLog);
  EXPECT_EQ(listed[1].master_key_id, master.id());
}

TEST_F(Custody, AKeyIsGoneAfterARollbackOrDestroy) {
  const auto store = Must(Open({master}));
  std::string id;
  EXPECT_FALSE(database.Transact([&](db::Tx& tx) -> Status {
    id = ANS_TRY(store->Create(tx, KeyPurpose::kRoot)).id;
    return Invalid("roll back");
  }));
  EXPECT_TRUE(Fails(store->Load(id), ErrorKind::kNotFound, id));
  id = Must(Create(*store, KeyPurpose::kRoot)).id;
  EXPECT_TRUE(store->Load(id));
  Destroy(*store, id);
  EXPECT_TRUE(Fails(store->Load(id), ErrorKind::kNotFound, id));
}

TEST_F(Custody, AnImportedKeyServesOnePurposeAndIsNotStoredInTheClear) {
  const auto store = Must(Open({master}));
  const PrivateKey key = Must(PrivateKey::Generate(KeyType::kEd25519));
  const std::string id = Must(Import(*store, KeyPurpose::kRoot, key)).id;
  EXPECT_EQ(Must(Import(*store, KeyPurpose::kRoot, key)).id, id);
  EXPECT_TRUE(Fails(Import(*store, KeyPurpose::kLog, key), ErrorKind::kConflict, "root"));
  const std::string row = Must(database.Query("SELECT k::text FROM certs_keys k")).at(0)[0].text();
  EXPECT_THAT(row, HasSubstr(Hex(key.public_key().raw())));
  EXPECT_THAT(row, testing::Not(HasSubstr(Hex(key.der().substr(key.der().size() - 32)))));
}

TEST_F(Custody, AWrappedKeyIsUselessInAnotherRow) {
  const auto store = Must(Open({master}));
  Must(Create(*store, KeyPurpose::kRoot));
  Must(database.Query("UPDATE certs_keys SET id = 'moved'"));
  EXPECT_TRUE(Fails(store->Load("moved"), ErrorKind::kInternal, "another row"));
}

TEST_F(Custody, MasterKeyRotatesWhileBothInstancesKeepWorking) {
  const MasterKey next = MasterKey::Generate();
  const auto first = Must(Open({master}));
  const auto second = Must(Open({master}));
  const std::string early = Must(Create(*first, KeyPurpose::kRoot)).id;
  EXPECT_TRUE(Fails(Open({next}), ErrorKind::kInvalid, "wrong master key"));
  EXPECT_TRUE(Fails(first->Reconfigure({next}), ErrorKind::kInvalid, master.id()));

  Must(second->Reconfigure({master, {next}}));
  Must(first->Reconfigure({next, {master}}));
  EXPECT_TRUE(Works(*Must(second->Load(Must(Create(*first, KeyPurpose::kLog)).id))));
  EXPECT_TRUE(Works(*Must(first->Load(Must(Create(*second, KeyPurpose::kBadge)).id))));
  EXPECT_EQ(Must(first->Rewrap()), 2);
  EXPECT_EQ(Must(first->Rewrap()), 0);
  EXPECT_THAT(Must(first->MasterKeys()),
              testing::UnorderedElementsAre(testing::FieldsAre(master.id(), 0, false, true),
                                            testing::FieldsAre(next.id(), 3, true, true)));
  EXPECT_TRUE(Works(*Must(Must(Open({next}))->Load(early))));
  EXPECT_FALSE(Open({master}));
}

class SoftHsm : public Custody {
 protected:
  void SetUp() override {
    if (!std::filesystem::exists(test::kSoftHsm)) GTEST_SKIP() << "SoftHSM is not installed";
    test::UseNewToken(tokens, "1234");
    store = Must(Open(WithToken()));
  }

  [[nodiscard]] KeyStoreOptions WithToken(const std::string& pin = "1234") const {
    return {master, {}, TokenOptions{test::kSoftHsm, "ans", pin, {KeyPurpose::kRoot}}};
  }

  // Drops every session and login, as the restart of a token does.
  static void PowerCycle() {
    void* library = dlopen(test::kSoftHsm, RTLD_NOW);
    ASSERT_EQ(reinterpret_cast<unsigned long (*)(void*)>(dlsym(library, "C_Finalize"))(nullptr), 0);
  }

  const test::TempDir dir;
  const std::filesystem::path tokens = dir.path() / "tokens";
  std::unique_ptr<KeyStore> store;
};

TEST_F(SoftHsm, OpenSslAcceptsTheSignaturesOfKeysInTheToken) {
  const Workshop shop;
  for (const KeyType type : {KeyType::kP256, KeyType::kP384}) {
    const std::string id = Must(Create(*store, KeyPurpose::kRoot, type)).id;
    const SignerPtr signer = Must(Must(Open(WithToken()))->Load(id));
    EXPECT_TRUE(
        shop.Accepts(signer->public_key(), "m", Must(signer->Sign("m", SignatureForm::kDer))));
    EXPECT_TRUE(Works(*signer));
  }
}

TEST_F(SoftHsm, OnlyTheListedPurposesGoIntoTheToken) {
  const PrivateKey key = Must(PrivateKey::Generate());
  const StoredKey imported = Must(Import(*store, KeyPurpose::kRoot, key));
  EXPECT_TRUE(key.public_key().Verify("m", Must(imported.signer->Sign("m"))));
  Must(Create(*store, KeyPurpose::kLog));
  const auto listed = Must(store->List());
  EXPECT_EQ(listed.at(0).master_key_id, std::nullopt);
  EXPECT_EQ(listed.at(1).master_key_id, master.id());
  EXPECT_TRUE(Fails(Create(*store, KeyPurpose::kRoot, KeyType::kRsa), ErrorKind::kInvalid, "RSA"));
  EXPECT_TRUE(Fails(Open({master}), ErrorKind::kInvalid, "PKCS#11"));
  Destroy(*store, imported.id);
  EXPECT_TRUE(Fails(imported.signer->Sign("m"), ErrorKind::kUnavailable, "does not hold"));
}

TEST_F(SoftHsm, BadSettingsAreRefusedAndTheOldOnesStay) {
  const SignerPtr signer = Must(Create(*store, KeyPurpose::kRoot)).signer;
  EXPECT_TRUE(Fails(store->Reconfigure(WithToken("0000")), ErrorKind::kInvalid, "PIN"));
  KeyStoreOptions options = WithToken();
  options.token->module = dir.path() / "missing.so";
  EXPECT_TRUE(Fails(store->Reconfigure(options), ErrorKind::kInvalid, "missing.so"));
  EXPECT_TRUE(Works(*signer));
}

TEST_F(SoftHsm, SigningIsUnavailableWhileTheTokenIsAwayAndResumesByItself) {
  const SignerPtr signer = Must(Create(*store, KeyPurpose::kRoot)).signer;
  PowerCycle();
  EXPECT_TRUE(Works(*signer));

  PowerCycle();
  std::filesystem::rename(tokens, dir.path() / "away");
  std::filesystem::create_directory(tokens);
  EXPECT_TRUE(Fails(signer->Sign("m"), ErrorKind::kUnavailable, "PKCS#11"));
  const auto started_meanwhile = Must(Open(WithToken()));

  std::filesystem::rename(dir.path() / "away", tokens);
  std::atomic<int> good = 0;
  {
    std::vector<std::jthread> threads(4);
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] {
        for (int i = 0; i < 25; ++i) good += Works(*signer) ? 1 : 0;
      });
    }
  }
  EXPECT_EQ(good, 100);
  EXPECT_TRUE(Create(*started_meanwhile, KeyPurpose::kRoot));
}

}  // namespace
}  // namespace ans::certs
