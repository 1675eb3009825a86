#include "base/digest.h"
#include "proxy/relay/heads.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"
#include "verify/dpop/proof.h"

namespace ans::fuzz {
namespace {

// The request as the proxy would pass it on, having got it `step` bytes at a time.
Result<std::string> PassedOn(Input input, std::size_t step) {
  proxy::Reader reader = proxy::Reader::OfRequest();
  std::string in;
  std::string content;
  for (bool head_read = false; !head_read || !reader.done();) {
    if (input.empty()) return Invalid("it is not whole");
    in += input.substr(0, step);
    input.remove_prefix(std::min(step, input.size()));
    head_read = head_read || ANS_TRY(reader.ReadHead(in));
    if (head_read) ANS_TRY(reader.ReadBody(in, content));
  }
  std::string out;
  proxy::RemoveHopHeaders(reader.head().headers);
  proxy::WriteHead(reader.head(), "", out);
  proxy::WriteContent(content, reader.head().chunked, true, out);
  return out;
}

bool ProxiedRequests(Input input) {
  const auto whole = PassedOn(input, input.size());
  const auto piecemeal = PassedOn(input, 3);
  if (!whole || !piecemeal) return false;
  Promise(*whole == *piecemeal, "a request depends on how it arrives");
  Promise(Sure(PassedOn(*whole, whole->size())) == *whole, "the next hop reads another request");
  return true;
}

bool DpopProofs(Input input) {
  const auto certificate = verify::DpopCertificate(input);
  return certificate && verify::VerifyDpop(input, *certificate);
}

}  // namespace

std::vector<Target> ProxyTargets() {
  const verify::DpopClaims claims{"GET", "https://a.test/b", Sha256(""), "", "1", Moment()};
  return {
      {"proxied_requests",
       ProxiedRequests,
       {"GET https://a/b?c HTTP/1.1\r\nHost: a\r\nConnection: x\r\nX: y\r\n\r\n",
        "PUT / HTTP/1.0\r\nContent-Length: 2\r\n\r\nab",
        "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;a=b\r\n[]\r\n0\r\nT: u\r\n\r\n"}},
      {"dpop_proofs", DpopProofs, {Sure(verify::SignDpop({{SelfSigned()}, Key()}, claims))}}};
}

}  // namespace ans::fuzz
