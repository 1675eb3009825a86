#include "ca/hierarchy.h"

#include <openssl/x509v3.h>

#include <algorithm>

#include "base/random.h"
#include "base/text/encoding.h"
#include "certs/native.h"

namespace ans::ca {
namespace {

Result<Issuer> IssuerOf(const db::Row& row) {
  Issuer issuer{.id = row["id"].text(),
                .certificate = ANS_TRY(certs::Certificate::FromDer(row["certificate"].bytes())),
                .parent_id = row["parent_id"].optional_text(),
                .key_id = row["key_id"].optional_text(),
                .cross_issuer_id = row["cross_issuer_id"].optional_text(),
                .revoked_at = row["revoked_at"].optional_time()};
  if (issuer.cross_issuer_id) {
    issuer.cross_certificate =
        ANS_TRY(certs::Certificate::FromDer(row["cross_certificate"].bytes()));
  }
  return issuer;
}

// One statement, so that the state and the issuers are of one moment.
Result<Hierarchy> Load(db::Tx& tx) {
  const db::Rows rows = tx.Query("SELECT * FROM ca_state, ca_issuers ORDER BY position");
  const db::Row& state = rows.front();
  Hierarchy hierarchy{.version = state["version"].text(),
                      .active_id = state["active_id"].text(),
                      .next_id = state["next_id"].optional_text(),
                      .previous_id = state["previous_id"].optional_text(),
                      .phase_since = state["phase_since"].time(),
                      .csr_key_id = state["csr_key_id"].optional_text(),
                      .bundle_key_id = state["bundle_key_id"].text(),
                      .bundle_keys = state["bundle_keys"].text()};
  for (const db::Row& row : rows) hierarchy.issuers.push_back(ANS_TRY(IssuerOf(row)));
  return hierarchy;
}

}  // namespace

std::string Issuer::IdOf(const certs::Certificate& certificate) {
  return Hex(certificate.fingerprint().substr(0, 8));
}

std::string Issuer::name() const {
  return certs::native::Encode(i2d_X509_NAME, X509_get_subject_name(certificate.native()));
}

std::optional<int> Issuer::path_length() const {
  const auto length = X509_get_pathlen(certificate.native());
  if (length < 0) return std::nullopt;
  return static_cast<int>(length);
}

std::string_view PhaseName(Phase phase) {
  if (phase == Phase::kStable) return "stable";
  return phase == Phase::kStarted ? "started" : "switched";
}

Phase Hierarchy::phase() const {
  if (next_id) return Phase::kStarted;
  return previous_id ? Phase::kSwitched : Phase::kStable;
}

const Issuer* Hierarchy::Find(std::string_view id) const {
  const auto found = std::ranges::find(issuers, id, &Issuer::id);
  return found == issuers.end() ? nullptr : &*found;
}

std::vector<const Issuer*> Hierarchy::Path(std::string_view id) const {
  std::vector<const Issuer*> path = {Find(id)};
  while (const auto& parent_id = path.back()->parent_id) path.push_back(Find(*parent_id));
  return path;
}

std::vector<std::string> Hierarchy::Family(std::string_view id) const {
  std::vector<std::string> family;
  for (const Issuer& issuer : issuers) {
    if (std::ranges::count(Path(issuer.id), Find(id)) != 0) family.push_back(issuer.id);
  }
  return family;
}

std::vector<const Issuer*> Hierarchy::TrustedRoots() const {
  std::vector<const Issuer*> roots;
  for (const Issuer& issuer : issuers) {
    if (Trusts(issuer)) roots.push_back(&issuer);
  }
  return roots;
}

bool Hierarchy::Trusts(const Issuer& root) const {
  const std::string other_id = next_id.value_or(previous_id.value_or(active_id));
  return !root.revoked_at && (RootOf(active_id).id == root.id || RootOf(other_id).id == root.id);
}

Time Hierarchy::Expiry(std::string_view id) const {
  Time expiry = Time::max();
  for (const Issuer* issuer : Path(id)) expiry = std::min(expiry, issuer->certificate.not_after());
  return expiry;
}

bool Hierarchy::CanSign(std::string_view id, Time now) const {
  const Issuer& issuer = Get(id);
  return issuer.key_id && !issuer.revoked_at && now < Expiry(id);
}

bool Hierarchy::CanSignIntermediate(std::string_view id, Time now) const {
  int below = 0;
  for (const Issuer* issuer : Path(id)) {
    ++below;
    if (issuer->path_length().value_or(below) < below) return false;
  }
  return CanSign(id, now);
}

std::string Hierarchy::ChainPem(std::string_view id, Time now) const {
  std::string pem;
  for (const Issuer* issuer : Path(id)) {
    if (!issuer->is_root()) {
      pem += issuer->certificate.pem();
    } else if (issuer->cross_certificate && issuer->cross_issuer_id &&
               now < issuer->cross_certificate->not_after() &&
               Trusts(Get(*issuer->cross_issuer_id))) {
      pem += issuer->cross_certificate->pem();
    }
  }
  return pem;
}

Result<std::shared_ptr<const Hierarchy>> HierarchyStore::Read(db::Tx& tx) {
  const auto row = tx.Find("SELECT version FROM ca_state");
  if (!row) return Unavailable("the CA has no root yet: run `ansd init`");
  const std::string version = (*row)[0].text();
  {
    const std::lock_guard lock(mutex_);
    if (parsed_ && parsed_->version == version) return parsed_;
  }
  auto loaded = std::make_shared<const Hierarchy>(ANS_TRY(Load(tx)));
  const std::lock_guard lock(mutex_);
  parsed_ = loaded;
  return loaded;
}

void HierarchyStore::LockAgainstChange(db::Tx& tx) {
  tx.Query("SELECT pg_advisory_xact_lock_shared(hashtextextended('ca_state', 0))");
}

void HierarchyStore::LockForChange(db::Tx& tx) {
  tx.Script("SET LOCAL idle_in_transaction_session_timeout = '20s'");  // a token makes keys slowly
  tx.Query("SELECT pg_advisory_xact_lock(hashtextextended('ca_state', 0))");
}

bool HierarchyStore::Exists(db::Tx& tx) { return tx.Find("SELECT 1 FROM ca_state").has_value(); }

void HierarchyStore::Save(db::Tx& tx, const Hierarchy& hierarchy) {
  int position = 0;
  for (const Issuer& issuer : hierarchy.issuers) {
    std::optional<db::Bytes> cross;
    if (issuer.cross_certificate) cross = db::Bytes{issuer.cross_certificate->der()};
    tx.Exec(
        "INSERT INTO ca_issuers (id, parent_id, certificate, key_id, cross_certificate,"
        " cross_issuer_id, revoked_at, position) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)"
        " ON CONFLICT (id) DO UPDATE"
        " SET key_id = $4, cross_certificate = $5, cross_issuer_id = $6, revoked_at = $7",
        {issuer.id, issuer.parent_id, db::Bytes{issuer.certificate.der()}, issuer.key_id, cross,
         issuer.cross_issuer_id, issuer.revoked_at, position++});
  }
  tx.Exec("DELETE FROM ca_state");
  tx.Exec(
      "INSERT INTO ca_state (version, active_id, next_id, previous_id, phase_since, csr_key_id,"
      " bundle_key_id, bundle_keys) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
      {NewUuid(), hierarchy.active_id, hierarchy.next_id, hierarchy.previous_id,
       hierarchy.phase_since, hierarchy.csr_key_id, hierarchy.bundle_key_id,
       hierarchy.bundle_keys});
}

}  // namespace ans::ca
