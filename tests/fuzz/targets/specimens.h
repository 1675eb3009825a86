#pragma once
#include <string>

#include "base/clock.h"
#include "base/json/json.h"
#include "certs/certificate.h"
#include "certs/signer.h"
#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"

// What several targets sign with and start from. It is always the same, so that a finding can be
// repeated.
namespace ans::fuzz {

Time Moment();
certs::PrivateKey EdKey(char digit);
const certs::PrivateKey& Key();
const tlog::SigningKey& LogKey();
const tlog::SigningKey& BadgeKey();

// No mutation keeps a signature good, so the targets sign anew to reach what is read after one.
// This is for {"data", "signature"}, and for an object whose `signature` covers the rest.
Json SignedAnew(Json document, const tlog::SigningKey& key = LogKey());

certs::Certificate SelfSigned();
tlog::TreeHead HeadOf(std::int64_t size, const std::string& root);
// An answer for a.test, through a CNAME.
std::string DnsAnswer();

}  // namespace ans::fuzz
