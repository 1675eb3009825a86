#include "proxy/tls.h"

#include <openssl/ssl.h>

#include <array>

#include "base/http/address.h"
#include "base/openssl.h"

namespace ans::proxy {
namespace {

constexpr std::size_t kLongestChain = 5;

int AcceptAnyChain(X509_STORE_CTX* /*chain*/, void* /*argument*/) { return 1; }

int ChooseHttp1(SSL* /*tls*/, const unsigned char** chosen, unsigned char* size,
                const unsigned char* offered, unsigned offered_size, void* /*argument*/) {
  static constexpr std::string_view kOurs = "\x08http/1.1";
  const int outcome = SSL_select_next_proto(const_cast<unsigned char**>(chosen), size,
                                            reinterpret_cast<const unsigned char*>(kOurs.data()),
                                            kOurs.size(), offered, offered_size);
  return outcome == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

}  // namespace

Result<TlsMaker> TlsMaker::Create(const verify::Credentials* own, std::string host) {
  TlsMaker maker;
  maker.host_ = std::move(host);
  maker.context_ = {SSL_CTX_new(TLS_method()), SSL_CTX_free};
  SSL_CTX* context = maker.context_.get();
  if (context == nullptr) return Internal("cannot start TLS: " + TakeOpenSslError());
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20");
  // A renegotiation could bring another certificate than the one that was judged.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_read_ahead(context, 1);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (own == nullptr) return maker;
  if (SSL_CTX_use_certificate(context, own->chain.at(0).native()) != 1 ||
      SSL_CTX_use_PrivateKey(context, own->key.native()) != 1) {
    return Invalid("the certificate or its key is unusable: " + TakeOpenSslError());
  }
  for (std::size_t i = 1; i < own->chain.size(); ++i) {
    SSL_CTX_add1_chain_cert(context, own->chain[i].native());
  }
  return maker;
}

Result<TlsMaker> TlsMaker::ForServer(const verify::Credentials& server) {
  TlsMaker maker = ANS_TRY(Create(&server, ""));
  SSL_CTX* context = maker.context_.get();
  SSL_CTX_set_cert_verify_callback(context, AcceptAnyChain, nullptr);
  SSL_CTX_set_alpn_select_cb(context, ChooseHttp1, nullptr);
  // A ticket holds the client's certificate, so a resumed session is judged like a new one.
  static constexpr std::array<unsigned char, 3> kSessions{'a', 'n', 's'};
  SSL_CTX_set_session_id_context(context, kSessions.data(), kSessions.size());
  SSL_CTX_set_num_tickets(context, 1);
  return maker;
}

Result<TlsMaker> TlsMaker::ForPeer(const verify::Credentials* identity, std::string host) {
  TlsMaker maker = ANS_TRY(Create(identity, std::move(host)));
  SSL_CTX_set_cert_verify_callback(maker.context_.get(), AcceptAnyChain, nullptr);
  return maker;
}

Result<TlsMaker> TlsMaker::ForProgram(const std::string& roots, std::string host) {
  TlsMaker maker = ANS_TRY(Create(nullptr, std::move(host)));
  const certs::Roots trusted =
      ANS_TRY(roots.empty() ? certs::Roots::System() : certs::Roots::Parse(roots));
  SSL_CTX_set1_cert_store(maker.context_.get(), trusted.native());
  X509_VERIFY_PARAM* checks = SSL_CTX_get0_param(maker.context_.get());
  const int named = http::IsIpAddress(maker.host_)
                        ? X509_VERIFY_PARAM_set1_ip_asc(checks, maker.host_.c_str())
                        : X509_VERIFY_PARAM_set1_host(checks, maker.host_.c_str(), 0);
  if (named != 1) return Invalid("cannot check the name " + maker.host_);
  return maker;
}

Tls TlsMaker::operator()() const {
  Tls tls(SSL_new(context_.get()), SSL_free);
  if (!tls) throw std::bad_alloc();
  if (host_.empty()) {
    SSL_set_accept_state(tls.get());
    return tls;
  }
  SSL_set_connect_state(tls.get());
  if (!http::IsIpAddress(host_)) SSL_set_tlsext_host_name(tls.get(), host_.c_str());
  return tls;
}

std::string PeerFingerprint(const Channel& channel) {
  const X509* leaf = channel.tls() != nullptr ? SSL_get0_peer_certificate(channel.tls()) : nullptr;
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  if (leaf == nullptr ||
      X509_digest(leaf, EVP_sha256(), reinterpret_cast<unsigned char*>(digest.data()), nullptr) !=
          1) {
    return "";
  }
  return digest;
}

certs::Chain PeerChain(const Channel& channel) {
  const auto leaf = certs::Certificate::FromNative(SSL_get0_peer_certificate(channel.tls()));
  if (!leaf) return {};
  certs::Chain chain{*leaf};
  const STACK_OF(X509)* rest = SSL_get_peer_cert_chain(channel.tls());
  for (int i = 0; i < sk_X509_num(rest) && chain.size() < kLongestChain; ++i) {
    const auto link = certs::Certificate::FromNative(sk_X509_value(rest, i));
    if (link && *link != *leaf) chain.push_back(*link);
  }
  return chain;
}

}  // namespace ans::proxy
