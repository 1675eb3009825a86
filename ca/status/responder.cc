#include "ca/status/responder.h"

#include <algorithm>
#include <chrono>
#include <mutex>
#include <utility>

#include "base/text/encoding.h"

namespace ans::ca {
namespace {

constexpr std::string_view kChannel = "ca_status";
constexpr std::size_t kMaxSerials = 50'000;
constexpr std::size_t kMaxEntriesPerSerial = 4;
// Past this many changes at once, it is cheaper to forget everything.
constexpr std::size_t kMaxNamedChanges = 64;
// Bounds the harm if notifications stop without the connection breaking.
constexpr Duration kMaxReuse = 1min;

}  // namespace

struct Responder::Entry {
  std::string cert_id;
  certs::SignerPtr signer;
  std::string single;
  OcspAnswer answer;  // to a request for this certificate alone, without a nonce
  Time reuse_from;    // the clock may go back
  Time reuse_until;
};

Responder::Responder(Context& context)
    : context_(context),
      subscription_(context.listener.Subscribe(std::string(kChannel), [this](std::string_view hex) {
        Forget(FromHex(hex).value_or(""));
      })) {}

Result<OcspAnswer> Responder::Answer(std::string_view request_der) {
  const std::optional<OcspRequest> request = ParseOcspRequest(request_der);
  if (!request) return OcspAnswer{OcspErrorResponse(OcspError::kMalformedRequest)};

  const Time now = context_.clock.Now();
  certs::SignerPtr signer;
  std::string singles;
  for (const CertId& id : request->certificates) {
    const EntryPtr entry = ANS_TRY(Look(id, now));
    // One signature cannot speak for two issuers.
    if (!entry || (signer && signer->public_key() != entry->signer->public_key())) {
      return OcspAnswer{OcspErrorResponse(OcspError::kUnauthorized)};
    }
    if (request->certificates.size() == 1 && request->nonce.empty()) return entry->answer;
    signer = entry->signer;
    singles += entry->single;
  }
  return OcspAnswer{ANS_TRY(SignOcspResponse(*signer, singles, request->nonce, now))};
}

void Responder::MarkChanged(db::Tx& tx, const std::vector<std::string>& serials) {
  const std::vector<std::string> everything = {""};
  for (const std::string& serial : serials.size() > kMaxNamedChanges ? everything : serials) {
    tx.Notify(kChannel, Hex(serial));
    tx.AfterCommit([this, serial] { Forget(serial); });
  }
}

Result<Responder::EntryPtr> Responder::Look(const CertId& id, Time now) {
  const bool listening = context_.listener.connected();
  std::uint64_t forgettings = 0;
  {
    const std::shared_lock lock(mutex_);
    forgettings = forgettings_;
    if (const auto found = entries_.find(id.serial); listening && found != entries_.end()) {
      for (const EntryPtr& entry : found->second) {
        if (entry->cert_id == id.der && now >= entry->reuse_from && now < entry->reuse_until)
          return entry;
      }
    }
  }
  EntryPtr entry =
      ANS_TRY(context_.database.Read([&](db::Tx& tx) { return ReadAndSign(tx, id, now); }));
  if (!listening || !entry || !entry->answer.next_update) return entry;

  const std::lock_guard lock(mutex_);
  if (forgettings != forgettings_) return entry;
  if (entries_.size() >= kMaxSerials) entries_.clear();
  std::vector<EntryPtr>& kept = entries_[id.serial];
  std::erase_if(kept, [&](const EntryPtr& old) { return old->cert_id == id.der; });
  if (kept.size() >= kMaxEntriesPerSerial) kept.erase(kept.begin());
  kept.push_back(entry);
  return entry;
}

Result<Responder::EntryPtr> Responder::ReadAndSign(db::Tx& tx, const CertId& id, Time now) {
  const auto hierarchy = ANS_TRY(context_.hierarchy.Read(tx));
  const auto issuer = std::ranges::find_if(
      hierarchy->issuers, [&](const Issuer& one) { return one.key_id && id.Names(one); });
  if (issuer == hierarchy->issuers.end()) return EntryPtr();

  // What is recorded but not signed has not been issued, so it may be revoked but never good.
  const auto row = tx.Find(
      "SELECT revoked_at, reason FROM ca_certificates WHERE serial = $1 AND issuer_id = $2"
      " AND (certificate IS NOT NULL OR revoked_at IS NOT NULL)",
      {db::Bytes{id.serial}, issuer->id});
  std::string status = UnknownStatus();
  if (row) {
    status = (*row)[0].null() ? GoodStatus()
                              : RevokedStatus(std::min((*row)[0].time(), now),
                                              static_cast<Reason>((*row)[1].integer()));
  }

  const Duration lifetime = context_.options.ocsp_lifetime;
  const Time this_update = std::chrono::floor<std::chrono::seconds>(now);
  const Time next_update = this_update + lifetime;
  auto entry = std::make_shared<Entry>();
  entry->cert_id = id.der;
  entry->signer = ANS_TRY(context_.SignerOf(tx, *issuer));
  entry->single = SingleResponse(id, status, this_update, next_update);
  entry->answer.der = ANS_TRY(SignOcspResponse(*entry->signer, entry->single, "", now));
  entry->reuse_from = this_update;
  entry->reuse_until = this_update + std::min(lifetime / 2, kMaxReuse);
  if (row) {
    entry->answer.this_update = this_update;
    entry->answer.next_update = next_update;
  }
  return entry;
}

void Responder::Forget(const std::string& serial) {
  const std::lock_guard lock(mutex_);
  ++forgettings_;
  if (serial.empty()) {
    entries_.clear();
  } else {
    entries_.erase(serial);
  }
}

}  // namespace ans::ca
