#include "verify/scitt/scitt.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/certificate.h"
#include "certs/cose.h"
#include "tlog/proof/event.h"
#include "verify/checks/signed_time.h"
#include "verify/options.h"

namespace ans::verify {
namespace {

using certs::Cbor;
using certs::CoseSign1;
using enum Cbor::Kind;

// Header labels, and the members of kClaims and kProof.
constexpr std::int64_t kContentType = 3;
constexpr std::int64_t kKid = 4;
constexpr std::int64_t kClaims = 15;
constexpr std::int64_t kTreeAlgorithm = 395;
constexpr std::int64_t kProof = 396;
constexpr std::int64_t kCompromisedKeys = -65537;  // for private use, so other readers pass over it
constexpr std::int64_t kRfc9162 = 1;
constexpr std::int64_t kClaimIssuer = 1;
constexpr std::int64_t kClaimIssuedAt = 6;
constexpr std::int64_t kTreeSize = -1;
constexpr std::int64_t kLeafIndex = -2;
constexpr std::int64_t kPath = -3;
constexpr std::int64_t kRoot = -4;

// The members of a token, and of a certificate in it.
constexpr std::int64_t kAgentId = 1;
constexpr std::int64_t kStatus = 2;
constexpr std::int64_t kIssuedAt = 3;
constexpr std::int64_t kExpiresAt = 4;
constexpr std::int64_t kName = 5;
constexpr std::int64_t kIdentityCertificates = 6;
constexpr std::int64_t kServerCertificates = 7;
constexpr std::int64_t kMetadataHashes = 8;
constexpr std::int64_t kFingerprint = 1;
constexpr std::int64_t kCertificateType = 2;

// Whoever steals a retired key can backdate a token, so its tokens count only for so long.
constexpr Duration kRetiredKeyGrace = 1h;

Result<const tlog::PublishedKey*> SignerOf(const CoseSign1& cose, const tlog::KeySet& keys) {
  const std::string kid = Hex(ANS_TRY(cose.header.Get(kKid, kBytes)).string());
  const tlog::PublishedKey* key = keys.Find(kid);
  if (key == nullptr) return Fail(ErrorKind::kInvalid, "UNKNOWN_KEY", "no key " + Quote(kid));
  if (key->purpose != tlog::KeyPurpose::kLog || !cose.SignedBy(*key->key)) {
    return Fail(ErrorKind::kInvalid, "BAD_SIGNATURE", "the log key did not sign it");
  }
  return key;
}

Cbor WriteListed(const std::vector<StatusToken::Listed>& certificates) {
  std::vector<Cbor> items;
  items.reserve(certificates.size());
  for (const auto& [fingerprint, type] : certificates) {
    items.push_back(Cbor::Map({{kFingerprint, Cbor::Text("SHA256:" + Hex(fingerprint))},
                               {kCertificateType, Cbor::Text(type)}}));
  }
  return Cbor::Array(std::move(items));
}

Result<std::vector<StatusToken::Listed>> ReadListed(const Cbor& payload, std::int64_t key) {
  std::vector<StatusToken::Listed> certificates;
  const Cbor list = ANS_TRY(payload.Get(key, kArray));
  for (const Cbor& item : list.items()) {
    const Cbor fingerprint = ANS_TRY(item.Get(kFingerprint, kText));
    const Cbor type = ANS_TRY(item.Get(kCertificateType, kText));
    certificates.push_back({ANS_TRY(ParseDigest(fingerprint.string())), type.string()});
  }
  return certificates;
}

Result<ProvenPeer> VerifyPair(std::string_view receipt, std::string_view token,
                              const tlog::KeySet& keys, Time now) {
  ProvenPeer peer;
  peer.receipt = ANS_TRY(In("receipt", Receipt::Verify(receipt, keys)));
  peer.token = ANS_TRY(In("status token", StatusToken::Verify(token, keys, now)));
  const SealedEntry& entry = peer.receipt.entry;
  if (entry.id != peer.token.agent_id || entry.short_name != peer.token.short_name) {
    return Invalid("the receipt and the status token are about different agents");
  }
  if (entry.registrar_id != keys.registrar_id()) {
    return Invalid("receipt: the entry is from another registrar, " + Quote(entry.registrar_id));
  }
  if (std::ranges::count(peer.token.compromised_producer_keys, peer.receipt.producer_key_id) != 0) {
    return Invalid("receipt: the producer key that signed its entry is compromised");
  }
  if (!entry.in_good_standing()) {
    return Invalid("receipt: the agent is " + entry.state);
  }
  return peer;
}

Status CheckListed(const certs::Certificate& certificate,
                   const std::vector<StatusToken::Listed>& in_token,
                   const std::vector<SealedCertificate>& in_entry, Time now) {
  const auto same = [&](const auto& one) { return one.fingerprint == certificate.fingerprint(); };
  if (std::ranges::none_of(in_token, same)) {
    return Invalid("status token: it does not list the peer's certificate");
  }
  if (std::ranges::none_of(in_entry, same)) {
    return Invalid("receipt: its entry does not list the peer's certificate");
  }
  if (now + kClockSkew < certificate.not_before() || now > certificate.not_after()) {
    return Invalid("the peer's certificate is not valid at " + FormatTime(now));
  }
  return {};
}

}  // namespace

Result<std::string> Receipt::Sign(const std::string& leaf, std::int64_t leaf_index,
                                  const tlog::Path& hashes, const tlog::TreeHead& head,
                                  const tlog::SigningKey& key, Time now) {
  const Cbor claims = Cbor::Map(
      {{kClaimIssuer, Cbor::Text(head.origin)}, {kClaimIssuedAt, Cbor::Int(UnixSeconds(now))}});
  const Cbor header = Cbor::Map({{CoseSign1::kAlgorithmLabel, Cbor::Int(CoseSign1::kEs256)},
                                 {kKid, Cbor::Bytes(ANS_TRY(FromHex(key.kid)))},
                                 {kClaims, claims},
                                 {kTreeAlgorithm, Cbor::Int(kRfc9162)}});
  std::vector<Cbor> path;
  path.reserve(hashes.size());
  for (const std::string& hash : hashes) path.push_back(Cbor::Bytes(hash));
  const Cbor proof = Cbor::Map({{kTreeSize, Cbor::Int(head.tree_size)},
                                {kLeafIndex, Cbor::Int(leaf_index)},
                                {kPath, Cbor::Array(std::move(path))},
                                {kRoot, Cbor::Bytes(head.root_hash)}});
  return CoseSign1::Sign(*key.signer, header, Cbor::Map({{kProof, proof}}), leaf);
}

Result<Receipt> Receipt::Verify(std::string_view cose, const tlog::KeySet& keys) {
  const CoseSign1 parsed = ANS_TRY(CoseSign1::Parse(cose));
  ANS_TRY(SignerOf(parsed, keys));
  if (parsed.header.Get(kTreeAlgorithm, kInt).value_or(Cbor()).number() != kRfc9162) {
    return Invalid("not a receipt");
  }
  const Cbor claims = ANS_TRY(parsed.header.Get(kClaims, kMap));
  if (ANS_TRY(claims.Get(kClaimIssuer, kText)).string() != keys.origin()) {
    return Invalid("its issuer is not " + keys.origin());
  }

  const Cbor proof = ANS_TRY(parsed.unprotected.Get(kProof, kMap));
  Receipt receipt;
  receipt.leaf_index = ANS_TRY(proof.Get(kLeafIndex, kInt)).number();
  receipt.tree_size = ANS_TRY(proof.Get(kTreeSize, kInt)).number();
  receipt.root_hash = ANS_TRY(proof.Get(kRoot, kBytes)).string();
  const Cbor hashes = ANS_TRY(proof.Get(kPath, kArray));
  tlog::Path path;
  for (const Cbor& hash : hashes.items()) path.push_back(hash.string());
  ANS_TRY(tlog::VerifyInclusion(receipt.leaf_index, receipt.tree_size,
                                tlog::LeafHash(parsed.payload), path, receipt.root_hash));
  const tlog::Envelope envelope = ANS_TRY(tlog::Envelope::Parse(parsed.payload));
  ANS_TRY(envelope.Verify(keys));
  receipt.producer_key_id = envelope.submission.key_id;
  receipt.entry = ANS_TRY(SealedEntry::FromEnvelope(ANS_TRY(ParseJson(parsed.payload))));
  return receipt;
}

Result<std::string> StatusToken::Sign(const tlog::SigningKey& key) const {
  Cbor header = Cbor::Map({{CoseSign1::kAlgorithmLabel, Cbor::Int(CoseSign1::kEs256)},
                           {kContentType, Cbor::Text(kStatusTokenType)},
                           {kKid, Cbor::Bytes(ANS_TRY(FromHex(key.kid)))}});
  std::vector<Cbor> compromised;
  compromised.reserve(compromised_producer_keys.size());
  for (const std::string& id : compromised_producer_keys) compromised.push_back(Cbor::Text(id));
  if (!compromised.empty()) {
    header.Add(Cbor::Int(kCompromisedKeys), Cbor::Array(std::move(compromised)));
  }
  Cbor payload = Cbor::Map({{kAgentId, Cbor::Text(agent_id)},
                            {kStatus, Cbor::Text(status)},
                            {kIssuedAt, Cbor::Int(UnixSeconds(issued_at))},
                            {kExpiresAt, Cbor::Int(UnixSeconds(expires_at))},
                            {kName, Cbor::Text(short_name)},
                            {kIdentityCertificates, WriteListed(identity_certificates)},
                            {kServerCertificates, WriteListed(server_certificates)}});
  Cbor hashes = Cbor::Map({});
  for (const auto& [name, hash] : metadata_hashes) hashes.Add(Cbor::Text(name), Cbor::Text(hash));
  if (!metadata_hashes.empty()) payload.Add(Cbor::Int(kMetadataHashes), std::move(hashes));
  return CoseSign1::Sign(*key.signer, header, Cbor::Map({}), payload.Encode());
}

Result<StatusToken> StatusToken::Verify(std::string_view cose, const tlog::KeySet& keys, Time now) {
  const CoseSign1 parsed = ANS_TRY(CoseSign1::Parse(cose));
  const std::optional<Time> retired_at = ANS_TRY(SignerOf(parsed, keys))->retired_at;
  if (parsed.header.Get(kContentType, kText).value_or(Cbor()).string() != kStatusTokenType) {
    return Invalid("not a status token");
  }
  const Cbor payload = ANS_TRY(Cbor::Decode(parsed.payload));
  StatusToken token;
  token.agent_id = ANS_TRY(payload.Get(kAgentId, kText)).string();
  token.status = ANS_TRY(payload.Get(kStatus, kText)).string();
  token.short_name = ANS_TRY(payload.Get(kName, kText)).string();
  token.issued_at = ANS_TRY(SignedTime(ANS_TRY(payload.Get(kIssuedAt, kInt)).number()));
  token.expires_at = ANS_TRY(SignedTime(ANS_TRY(payload.Get(kExpiresAt, kInt)).number()));
  token.identity_certificates = ANS_TRY(ReadListed(payload, kIdentityCertificates));
  token.server_certificates = ANS_TRY(ReadListed(payload, kServerCertificates));
  const Cbor hashes = payload.Get(kMetadataHashes, kMap).value_or(Cbor());
  for (std::size_t i = 0; i < hashes.items().size(); i += 2) {
    token.metadata_hashes[hashes.items()[i].string()] = hashes.items()[i + 1].string();
  }
  const Cbor compromised = parsed.header.Get(kCompromisedKeys, kArray).value_or(Cbor());
  for (const Cbor& id : compromised.items()) token.compromised_producer_keys.push_back(id.string());

  if (now >= token.expires_at) return Invalid("it expired at " + FormatTime(token.expires_at));
  if (token.issued_at > now + kClockSkew) return Invalid("it was issued in the future");
  if (retired_at && std::max(token.issued_at - kClockSkew, now - kRetiredKeyGrace) > *retired_at) {
    return Invalid("its key was retired at " + FormatTime(*retired_at));
  }
  if (token.status != "ACTIVE" && token.status != "WARNING" && token.status != "DEPRECATED") {
    return Invalid("the agent is " + Quote(token.status));
  }
  return token;
}

Result<ProvenPeer> VerifyScittClient(std::string_view receipt, std::string_view token,
                                     const certs::Certificate& certificate,
                                     const tlog::KeySet& keys, Time now) {
  ProvenPeer peer = ANS_TRY(VerifyPair(receipt, token, keys, now));
  ANS_TRY(CheckListed(certificate, peer.token.identity_certificates,
                      peer.receipt.entry.identity_certificates, now));
  return peer;
}

Result<ProvenPeer> VerifyScittServer(std::string_view receipt, std::string_view token,
                                     const certs::Certificate& certificate, const dns::Name& host,
                                     const tlog::KeySet& keys, Time now) {
  ProvenPeer peer = ANS_TRY(VerifyPair(receipt, token, keys, now));
  if (peer.receipt.entry.host != host) {
    return Invalid("receipt: it is for " + peer.receipt.entry.host.text() + ", not " + host.text());
  }
  ANS_TRY(CheckListed(certificate, peer.token.server_certificates,
                      peer.receipt.entry.server_certificates, now));
  return peer;
}

}  // namespace ans::verify
