#include "acme/list/origins.h"

#include <algorithm>
#include <nlohmann/json.hpp>

namespace ans::acme {
namespace {

constexpr std::string_view kFindOrigin =
    "SELECT directory_url, guessed FROM acme_certificates WHERE fingerprint = $1";

}  // namespace

Origins::Origins(db::Database& database, certs::KeyStore& keys, const Clock& clock,
                 std::vector<OneCa*> listed)
    : database_(database), keys_(keys), clock_(clock), listed_(std::move(listed)) {}

Result<std::string> Origins::Of(const certs::Certificate& certificate) {
  const db::Rows rows =
      ANS_TRY(database_.Query(kFindOrigin, {db::Bytes{certificate.fingerprint()}}));
  return rows.empty() ? "" : rows[0][0].text();
}

Result<Origins::Suspects> Origins::SuspectsOf(const certs::Certificate& certificate) {
  const db::Rows rows =
      ANS_TRY(database_.Query(kFindOrigin, {db::Bytes{certificate.fingerprint()}}));
  Suspects suspects;
  if (!rows.empty()) suspects = {{rows[0][0].text()}, !rows[0][1].boolean()};
  if (suspects.certain) return suspects;
  for (const OneCa* ca : listed_) {
    if (std::ranges::count(suspects.urls, ca->url()) == 0) suspects.urls.push_back(ca->url());
  }
  return suspects;
}

OneCa* Origins::Listed(const std::string& url) const {
  const auto found = std::ranges::find(listed_, url, &OneCa::url);
  return found == listed_.end() ? nullptr : *found;
}

Result<OneCa*> Origins::Former(const std::string& url) {
  const db::Rows rows = ANS_TRY(database_.Query(
      "SELECT contacts, trusted_roots FROM acme_accounts WHERE directory_url = $1", {url}));
  if (rows.empty()) return NotFound("there is no account at it any more");
  const Options& first = listed_[0]->options();
  const Options options{.directory_url = url,
                        .trusted_roots = rows[0][1].optional_text().value_or(first.trusted_roots),
                        .contacts = rows[0][0].json().get<std::vector<std::string>>(),
                        .max_in_flight = 1,
                        .timeout = first.timeout};
  const std::lock_guard lock(mutex_);
  return &former_.try_emplace(url, database_, keys_, clock_, options).first->second;
}

Status Origins::RevokeAt(const std::string& url, const certs::Certificate& certificate,
                         RevocationReason reason) {
  if (OneCa* ca = Listed(url)) return ca->Revoke(certificate, reason);
  const auto ca = Former(url);
  Status revoked = ca ? (*ca)->Revoke(certificate, reason) : Status(Failure(ca.error()));
  // It may be gone for good, with many certificates.
  if (!revoked && revoked.error().code.starts_with("ACME_")) {
    revoked.error().retry_after = revoked.error().retry_after.value_or(10min);
  }
  return In(url + ", which is no longer configured", std::move(revoked));
}

Status Origins::Revoke(const certs::Certificate& certificate, RevocationReason reason) {
  std::optional<Error> first;
  for (const std::string& url : ANS_TRY(SuspectsOf(certificate)).urls) {
    const Status revoked = RevokeAt(url, certificate, reason);
    if (revoked) return {};
    if (!first || (!first->transient() && revoked.error().transient())) first = revoked.error();
  }
  return Failure(first.value_or(Error()));
}

Result<std::optional<RenewalWindow>> Origins::RenewalInfo(const certs::Certificate& certificate) {
  const Suspects suspects = ANS_TRY(SuspectsOf(certificate));
  for (const std::string& url : suspects.urls) {
    OneCa* ca = Listed(url);
    if (ca == nullptr) continue;
    auto window = ANS_TRY(ca->RenewalInfo(certificate));
    if (!window) continue;
    if (!suspects.certain) {
      ANS_TRY(database_.Query(
          "UPDATE acme_certificates SET directory_url = $2, guessed = false WHERE fingerprint = $1",
          {db::Bytes{certificate.fingerprint()}, url}));
    }
    return window;
  }
  return std::nullopt;
}

}  // namespace ans::acme
