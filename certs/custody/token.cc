#include "certs/custody/token.h"

#include <dlfcn.h>
#include <fmt/format.h>
#include <openssl/core_names.h>

#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <shared_mutex>
#include <vector>

#include "base/async/latest.h"
#include "base/text/strings.h"
#include "certs/native.h"

// Last, because it defines macros with everyday names.
#include <p11-kit-1/p11-kit/pkcs11.h>

namespace ans::certs {
namespace {

Status Check(std::string_view call, CK_RV result) {
  if (result == CKR_OK) return {};
  return Unavailable(fmt::format("the PKCS#11 token failed {} with error {:#x}", call, result));
}

// A vendor's library. Its state is the whole process's, so there is one of these for each path.
struct Library {
  CK_FUNCTION_LIST* api = nullptr;
  std::shared_mutex lock;        // shared during calls, exclusive for Restart
  std::uint64_t generation = 0;  // sessions of an earlier one are gone

  // Some libraries notice a token's return only when they are initialized.
  void Restart() {
    api->C_Finalize(nullptr);
    CK_C_INITIALIZE_ARGS arguments{};
    arguments.flags = CKF_OS_LOCKING_OK;
    api->C_Initialize(&arguments);
    ++generation;
  }
};

Result<Library*> LoadLibrary(const std::string& path) {
  static std::mutex mutex;
  static std::map<void*, Library> libraries;
  const std::lock_guard lock(mutex);
  void* handle = path.empty() ? nullptr : dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle == nullptr) {
    const char* reason = dlerror();  // NOLINT(concurrency-mt-unsafe): per thread in glibc
    return Invalid(fmt::format("cannot load the PKCS#11 module {}: {}", Quote(path),
                               reason == nullptr ? "no path is given" : reason));
  }
  Library& library = libraries[handle];
  if (library.api == nullptr) {
    const auto list = reinterpret_cast<CK_C_GetFunctionList>(dlsym(handle, "C_GetFunctionList"));
    if (list == nullptr || list(&library.api) != CKR_OK) {
      return Invalid(Quote(path) + " is not a PKCS#11 module");
    }
  }
  return &library;
}

// Attributes point at their values, which must outlive them.
CK_ATTRIBUTE Attribute(CK_ATTRIBUTE_TYPE type, const std::string& bytes) {
  return {type, const_cast<char*>(bytes.data()), bytes.size()};
}
template <std::integral T>
CK_ATTRIBUTE Attribute(CK_ATTRIBUTE_TYPE type, const T& number) {
  return {type, const_cast<T*>(&number), sizeof number};
}
constexpr CK_BBOOL kYes = CK_TRUE;
constexpr CK_BBOOL kNo = CK_FALSE;
constexpr CK_OBJECT_CLASS kPrivateClass = CKO_PRIVATE_KEY;
constexpr CK_KEY_TYPE kEcType = CKK_EC;

std::vector<CK_ATTRIBUTE> PrivateAttributes(const std::string& id) {
  return {Attribute(CKA_ID, id),          Attribute(CKA_LABEL, id),
          Attribute(CKA_TOKEN, kYes),     Attribute(CKA_PRIVATE, kYes),
          Attribute(CKA_SENSITIVE, kYes), Attribute(CKA_EXTRACTABLE, kNo),
          Attribute(CKA_SIGN, kYes),      Attribute(CKA_DERIVE, kNo)};
}

Result<std::string> CurveOf(KeyType type) {
  if (native::FieldSize(type) == 0) {
    return Invalid(fmt::format("a key in the PKCS#11 token must be P-256 or P-384, not {}",
                               KeyTypeName(type)));
  }
  return native::Encode(i2d_ASN1_OBJECT,
                        OBJ_nid2obj(type == KeyType::kP256 ? NID_X9_62_prime256v1 : NID_secp384r1));
}

// Used by one thread at a time.
struct Session {
  CK_FUNCTION_LIST* api = nullptr;
  CK_SESSION_HANDLE handle = CK_INVALID_HANDLE;
  std::uint64_t generation = 0;
  std::map<std::string, CK_OBJECT_HANDLE> keys;

  Result<std::vector<CK_OBJECT_HANDLE>> Find(std::vector<CK_ATTRIBUTE> pattern) const {
    ANS_TRY(
        Check("C_FindObjectsInit", api->C_FindObjectsInit(handle, pattern.data(), pattern.size())));
    std::vector<CK_OBJECT_HANDLE> objects(8);
    CK_ULONG found = 0;
    const CK_RV result = api->C_FindObjects(handle, objects.data(), objects.size(), &found);
    api->C_FindObjectsFinal(handle);
    ANS_TRY(Check("C_FindObjects", result));
    objects.resize(found);
    return objects;
  }

  Result<CK_OBJECT_HANDLE> Key(const std::string& id) {
    if (const auto known = keys.find(id); known != keys.end()) return known->second;
    const auto found = ANS_TRY(Find({Attribute(CKA_CLASS, kPrivateClass), Attribute(CKA_ID, id)}));
    if (found.empty()) return Unavailable("the PKCS#11 token does not hold the key " + id);
    return keys[id] = found.front();
  }

  Status Remove(const std::string& id) {
    keys.erase(id);
    for (const CK_OBJECT_HANDLE object : ANS_TRY(Find({Attribute(CKA_ID, id)}))) {
      ANS_TRY(Check("C_DestroyObject", api->C_DestroyObject(handle, object)));
    }
    return {};
  }
};

// The sessions of one configuration.
class Connection {
 public:
  static Result<std::shared_ptr<Connection>> Open(const TokenOptions& options) {
    if (options.label.empty()) return Invalid("the PKCS#11 token's label is empty");
    auto connection = std::make_shared<Connection>(*ANS_TRY(LoadLibrary(options.module)), options);
    // A token that we are logged in to would take any PIN.
    const std::unique_lock lock(connection->library_.lock);
    connection->library_.Restart();
    auto session = connection->Take();
    if (connection->pin_refused_) return Invalid(session.error().message);
    if (session) connection->idle_.push_back(*std::move(session));
    return connection;
  }

  Connection(Library& library, TokenOptions options)
      : library_(library), options_(std::move(options)) {}

  // Runs `work`, and once more on a fresh connection if it fails.
  Status Run(const std::function<Status(Session&)>& work) {
    std::uint64_t generation = 0;
    {
      const std::shared_lock lock(library_.lock);
      generation = library_.generation;
      if (Status status = Attempt(work); status || pin_refused_) return status;
    }
    const std::unique_lock lock(library_.lock);
    if (library_.generation == generation) library_.Restart();
    return Attempt(work);
  }

 private:
  Status Attempt(const std::function<Status(Session&)>& work) {
    Session session = ANS_TRY(Take());
    if (Status status = work(session); !status) {
      library_.api->C_CloseSession(session.handle);
      return status;
    }
    const std::lock_guard lock(mutex_);
    idle_.push_back(std::move(session));
    return {};
  }

  Result<Session> Take() {
    const std::lock_guard lock(mutex_);
    std::erase_if(idle_, [&](const Session& s) { return s.generation != library_.generation; });
    if (idle_.empty()) return LogIn();
    Session session = std::move(idle_.back());
    idle_.pop_back();
    return session;
  }

  Result<Session> LogIn() {
    // A PIN is never tried again once refused, since a few tries lock the token.
    if (!pin_refused_) {
      Session session{.api = library_.api, .generation = library_.generation};
      const CK_SLOT_ID slot = ANS_TRY(FindSlot());
      ANS_TRY(Check("C_OpenSession",
                    session.api->C_OpenSession(slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, nullptr,
                                               nullptr, &session.handle)));
      const CK_RV result = session.api->C_Login(session.handle, CKU_USER, native::Out(options_.pin),
                                                options_.pin.size());
      if (result == CKR_OK || result == CKR_USER_ALREADY_LOGGED_IN) return session;
      session.api->C_CloseSession(session.handle);
      pin_refused_ = result >= CKR_PIN_INCORRECT && result <= CKR_PIN_LOCKED;
      if (!pin_refused_) ANS_TRY(Check("C_Login", result));
    }
    return Unavailable(fmt::format("the PKCS#11 token {} refused the PIN", Quote(options_.label)));
  }

  [[nodiscard]] Result<CK_SLOT_ID> FindSlot() const {
    CK_FUNCTION_LIST* api = library_.api;
    CK_ULONG found = 0;
    ANS_TRY(Check("C_GetSlotList", api->C_GetSlotList(CK_TRUE, nullptr, &found)));
    std::vector<CK_SLOT_ID> slots(found);
    ANS_TRY(Check("C_GetSlotList", api->C_GetSlotList(CK_TRUE, slots.data(), &found)));
    slots.resize(found);
    for (const CK_SLOT_ID slot : slots) {
      CK_TOKEN_INFO info{};
      if (api->C_GetTokenInfo(slot, &info) == CKR_OK &&
          Trim(std::string(std::begin(info.label), std::end(info.label))) == options_.label) {
        return slot;
      }
    }
    return Unavailable("no PKCS#11 token is labelled " + Quote(options_.label));
  }

  Library& library_;
  TokenOptions options_;
  std::atomic<bool> pin_refused_ = false;
  std::mutex mutex_;
  std::vector<Session> idle_;
};

class Pkcs11Token final : public Token {
 public:
  Status Reconfigure(const TokenOptions& options) override {
    connection_.Set(ANS_TRY(Connection::Open(options)));
    return {};
  }

  Result<PublicKey> Generate(const std::string& id, KeyType type) override {
    const std::string curve = ANS_TRY(CurveOf(type));
    std::string point;
    ANS_TRY(connection_.Get()->Run([&](Session& session) -> Status {
      ANS_TRY(session.Remove(id));  // what a first attempt may have left
      CK_MECHANISM method{CKM_EC_KEY_PAIR_GEN, nullptr, 0};
      std::array visible = {Attribute(CKA_ID, id), Attribute(CKA_LABEL, id),
                            Attribute(CKA_TOKEN, kYes), Attribute(CKA_EC_PARAMS, curve)};
      auto hidden = PrivateAttributes(id);
      CK_OBJECT_HANDLE public_key = CK_INVALID_HANDLE;
      CK_OBJECT_HANDLE private_key = CK_INVALID_HANDLE;
      ANS_TRY(Check(
          "C_GenerateKeyPair",
          session.api->C_GenerateKeyPair(session.handle, &method, visible.data(), visible.size(),
                                         hidden.data(), hidden.size(), &public_key, &private_key)));
      point.resize(128);
      CK_ATTRIBUTE wanted{CKA_EC_POINT, point.data(), point.size()};
      ANS_TRY(Check("C_GetAttributeValue",
                    session.api->C_GetAttributeValue(session.handle, public_key, &wanted, 1)));
      point.resize(wanted.ulValueLen);
      return {};
    }));
    // Most tokens put the point in an OCTET STRING, and some do not.
    const auto size = (2 * static_cast<std::size_t>(native::FieldSize(type))) + 1;
    return PublicKey::FromRaw(type, point.substr(point.size() - std::min(size, point.size())));
  }

  Status Import(const std::string& id, const PrivateKey& key) override {
    const KeyType type = key.public_key().type();
    const std::string curve = ANS_TRY(CurveOf(type));
    BIGNUM* number = nullptr;
    if (EVP_PKEY_get_bn_param(key.native(), OSSL_PKEY_PARAM_PRIV_KEY, &number) != 1) {
      return Internal("cannot read the key: " + TakeOpenSslError());
    }
    std::string secret =
        native::FromNumber(native::NumberPtr(number).get(), native::FieldSize(type));
    auto attributes = PrivateAttributes(id);
    attributes.insert(attributes.end(),
                      {Attribute(CKA_CLASS, kPrivateClass), Attribute(CKA_KEY_TYPE, kEcType),
                       Attribute(CKA_EC_PARAMS, curve), Attribute(CKA_VALUE, secret)});
    Status status = connection_.Get()->Run([&](Session& session) -> Status {
      ANS_TRY(session.Remove(id));
      CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
      return Check("C_CreateObject", session.api->C_CreateObject(session.handle, attributes.data(),
                                                                 attributes.size(), &object));
    });
    OPENSSL_cleanse(secret.data(), secret.size());
    return status;
  }

  Status Destroy(const std::string& id) override {
    return connection_.Get()->Run([&](Session& session) { return session.Remove(id); });
  }

  Result<std::string> SignDigest(const std::string& id, std::string_view digest) override {
    std::string input(digest);
    std::string signature(128, '\0');
    CK_ULONG size = 0;
    ANS_TRY(connection_.Get()->Run([&](Session& session) -> Status {
      CK_MECHANISM method{CKM_ECDSA, nullptr, 0};
      const CK_OBJECT_HANDLE key = ANS_TRY(session.Key(id));
      ANS_TRY(Check("C_SignInit", session.api->C_SignInit(session.handle, &method, key)));
      size = signature.size();
      return Check("C_Sign", session.api->C_Sign(session.handle, native::Out(input), input.size(),
                                                 native::Out(signature), &size));
    }));
    signature.resize(size);
    return signature;
  }

 private:
  async::Latest<Connection> connection_;
};

}  // namespace

Result<std::shared_ptr<Token>> Token::Open(const TokenOptions& options) {
  std::shared_ptr<Token> token = WithDeadlines(std::make_shared<Pkcs11Token>());
  ANS_TRY(token->Reconfigure(options));
  return token;
}

}  // namespace ans::certs
