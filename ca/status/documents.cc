#include "ca/status/documents.h"

#include <algorithm>
#include <chrono>
#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

#include "base/steady_clock.h"
#include "ca/bundle/bundle.h"
#include "ca/x509/der.h"
#include "ca/x509/profile.h"

namespace ans::ca {
namespace {

constexpr std::string_view kCrlPrefix = "crl/";

// Numbers follow the clock, so that they keep rising after a restore from an older backup.
Edition NextEdition(const Edition& last, Time now, Duration lifetime) {
  const Time issued_at = std::chrono::floor<std::chrono::seconds>(now);
  return {std::max(last.number + 1, UnixMillis(now)), issued_at,
          std::chrono::ceil<std::chrono::seconds>(issued_at + lifetime)};
}

Result<Document> SignCrl(Context& context, db::Tx& tx, const Issuer& issuer, const Edition& last) {
  const Duration lifetime = context.options.crl_lifetime;
  const certs::SignerPtr signer = ANS_TRY(context.SignerOf(tx, issuer));
  // RFC 5280 section 3.3: an entry stays until a scheduled CRL has shown it past its expiry.
  // One that was dated ahead has shown nothing.
  const db::Rows rows = tx.Query(
      "SELECT serial, floor(date_part('epoch', revoked_at))::bigint, reason FROM ca_certificates"
      " WHERE issuer_id = $1 AND revoked_at IS NOT NULL AND not_after > $2",
      {issuer.id, std::min(last.issued_at, context.clock.Now()) - lifetime});

  const Edition edition = NextEdition(last, context.clock.Now(), lifetime);
  Time this_update = Backdated(edition.issued_at, lifetime);
  std::vector<CrlEntry> entries;
  entries.reserve(rows.size());
  for (const db::Row& row : rows) {
    // Some clients take a certificate for good until its revocation date.
    const Time revoked_at = std::min(FromUnixSeconds(row[1].integer()), edition.issued_at);
    entries.push_back({row[0].bytes(), revoked_at, static_cast<Reason>(row[2].integer())});
    this_update = std::max(this_update, revoked_at);
  }
  const std::string content =
      CrlContent(issuer, edition.number, this_update, edition.expires_at, entries);
  return Document{edition, ANS_TRY(der::Signed(*signer, content))};
}

Result<Document> SignTrustBundle(Context& context, db::Tx& tx, const Hierarchy& hierarchy,
                                 const Edition& last) {
  TrustBundle bundle{NextEdition(last, context.clock.Now(), context.options.bundle_lifetime)};
  for (const Issuer* root : hierarchy.TrustedRoots()) bundle.roots.push_back(root->certificate);
  const certs::SignerPtr signer = ANS_TRY(context.keys.Load(tx, hierarchy.bundle_key_id));
  const Json keys = ANS_TRY(ParseJson(hierarchy.bundle_keys));
  return Document{bundle.edition, ANS_TRY(SignBundle(*signer, bundle, keys))};
}

}  // namespace

std::string CrlName(std::string_view issuer_id) {
  return std::string(kCrlPrefix).append(issuer_id);
}

const Issuer* CrlIssuer(const Hierarchy& hierarchy, std::string_view name) {
  return name.starts_with(kCrlPrefix) ? hierarchy.Find(name.substr(kCrlPrefix.size())) : nullptr;
}

bool NeedsCrl(db::Tx& tx, const Hierarchy& hierarchy, const Issuer& issuer, Time now) {
  if (!issuer.key_id) return false;
  if (issuer.id == hierarchy.active_id || issuer.id == hierarchy.next_id ||
      issuer.id == hierarchy.previous_id) {
    return true;
  }
  return tx
      .Find("SELECT 1 FROM ca_certificates WHERE issuer_id = $1 AND not_after > $2 LIMIT 1",
            {issuer.id, now})
      .has_value();
}

Time RenewalTime(const Edition& edition) {
  return edition.issued_at + (edition.expires_at - edition.issued_at) / 2;
}

bool IsCurrent(const Edition& edition, Time now) {
  return !DatedAhead(edition.issued_at, now) && now < RenewalTime(edition);
}

std::optional<Edition> StoredEdition(db::Tx& tx, const std::string& name) {
  const auto row =
      tx.Find("SELECT number, issued_at, expires_at FROM ca_documents WHERE name = $1", {name});
  if (!row) return std::nullopt;
  return Edition{(*row)[0].integer(), (*row)[1].time(), (*row)[2].time()};
}

DocumentPtr LoadDocument(db::Tx& tx, const std::string& name, const DocumentPtr& known) {
  const auto found = tx.Find(
      "SELECT number, issued_at, expires_at, CASE WHEN number <> $2 THEN content END"
      " FROM ca_documents WHERE name = $1",
      {name, known ? known->edition.number : 0});
  if (!found) return nullptr;
  const db::Row& row = *found;
  if (row[3].null()) return known;
  return std::make_shared<Document>(Edition{row[0].integer(), row[1].time(), row[2].time()},
                                    row[3].bytes());
}

bool DocumentIsDue(db::Tx& tx, const std::string& name, Time now) {
  if (tx.Find("SELECT 1 FROM ca_document_changes WHERE name = $1 LIMIT 1", {name})) return true;
  const std::optional<Edition> stored = StoredEdition(tx, name);
  return !stored || !IsCurrent(*stored, now);
}

Result<DocumentPtr> RenewDocument(Context& context, db::Tx& tx, const std::string& name) {
  tx.Lock("ca_documents/" + name);
  if (!DocumentIsDue(tx, name, context.clock.Now())) return DocumentPtr();
  tx.Script("SET LOCAL idle_in_transaction_session_timeout = '20s'");  // a CRL may be long
  // Before the content is read: a change that commits in between keeps its row.
  tx.Exec("DELETE FROM ca_document_changes WHERE name = $1", {name});

  const auto hierarchy = ANS_TRY(context.hierarchy.Read(tx));
  const Edition last = StoredEdition(tx, name).value_or(Edition{});
  const Issuer* issuer = CrlIssuer(*hierarchy, name);
  Document document = ANS_TRY(issuer != nullptr ? SignCrl(context, tx, *issuer, last)
                                                : SignTrustBundle(context, tx, *hierarchy, last));
  tx.Exec(
      "INSERT INTO ca_documents VALUES ($1, $2, $3, $4, $5) ON CONFLICT (name) DO UPDATE"
      " SET number = $2, issued_at = $3, expires_at = $4, content = $5",
      {name, document.edition.number, document.edition.issued_at, document.edition.expires_at,
       db::Bytes{document.content}});
  return std::make_shared<const Document>(std::move(document));
}

}  // namespace ans::ca
