// Tells which agent has signed a request.
#include <fmt/format.h>

#include <algorithm>

#include "base/text/strings.h"
#include "certs/platform/agent_key.h"
#include "identity/agents.h"

namespace ans::identity {
namespace {

// Longer than any window, with room for instances whose clocks or settings differ.
constexpr Duration kNonceMemory = 4 * kLongestClockSkew;
// Where the guard leaves the key that signed. No route has a parameter of this name.
constexpr const char* kSignerParam = "signing key";

Failure Unauthenticated(std::string code, std::string_view header, std::string_view why) {
  return Fail(ErrorKind::kUnauthenticated, std::move(code), fmt::format("{}: {}", header, why));
}

Result<std::string> Header(const http::Request& request, const char* name) {
  auto value = request.headers.Get(name);
  if (!value) return Unauthenticated("UNAUTHENTICATED", name, "is required on a signed request");
  return *std::move(value);
}

bool IsNonce(std::string_view text) {
  return text.size() >= 16 && text.size() <= 128 &&
         std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; });
}

Result<Time> SigningTime(std::string_view timestamp, Time now, Duration skew) {
  const auto seconds = ParseInt(timestamp);
  if (seconds && *seconds >= UnixSeconds(now - skew) && *seconds <= UnixSeconds(now + skew)) {
    return FromUnixSeconds(*seconds);
  }
  return Unauthenticated(
      "STALE_REQUEST", certs::kAgentTimestampHeader,
      fmt::format("must be Unix seconds within {} of {}", FormatDuration(skew), UnixSeconds(now)));
}

// Each nonce that is stored clears away old ones, so the table needs no other care.
Status SpendNonce(db::Tx& tx, const Agent& agent, const std::string& nonce, Time signed_at,
                  Time now, Duration skew) {
  if (tx.Exec("INSERT INTO identity_nonces VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
              {agent.id, nonce, signed_at}) == 0) {
    return Unauthenticated("NONCE_REUSED", certs::kAgentNonceHeader, "has been used before");
  }
  // A mark beyond the window would refuse every request, so it counts only once it is within it.
  if (tx.Find("SELECT FROM identity_forgotten_nonces WHERE agent_id = $1 "
              "AND signed_until BETWEEN $2 AND $3",
              {agent.id, signed_at, now + skew})) {
    return Unauthenticated("STALE_REQUEST", certs::kAgentTimestampHeader,
                           "is not later than that of a request whose nonce has been forgotten");
  }
  tx.Exec(R"(
      WITH old AS (
        DELETE FROM identity_nonces WHERE ctid = ANY (ARRAY (SELECT ctid FROM identity_nonces
          WHERE signed_at < $1 ORDER BY signed_at LIMIT 100 FOR UPDATE SKIP LOCKED))
        RETURNING agent_id, signed_at)
      INSERT INTO identity_forgotten_nonces AS f
      SELECT agent_id, max(signed_at) FROM old GROUP BY 1 ORDER BY 1 ON CONFLICT (agent_id)
      DO UPDATE SET signed_until = GREATEST(f.signed_until, excluded.signed_until))",
          {now - kNonceMemory});
  return {};
}

// A transaction of its own: a request that then fails has used its nonce all the same.
Status CheckSignedRequest(const Context& context, http::Request& request) {
  const std::string id = ANS_TRY(Header(request, certs::kAgentIdHeader));
  const std::string timestamp = ANS_TRY(Header(request, certs::kAgentTimestampHeader));
  const std::string nonce = ANS_TRY(Header(request, certs::kAgentNonceHeader));
  const std::string signature = ANS_TRY(Header(request, certs::kAgentSignatureHeader));
  if (!IsNonce(nonce)) {
    return Unauthenticated("UNAUTHENTICATED", certs::kAgentNonceHeader,
                           "must be 16 to 128 visible ASCII characters");
  }
  const Time now = context.clock.Now();
  const Time signed_at = ANS_TRY(SigningTime(timestamp, now, context.options.clock_skew));
  const std::string message = certs::RequestSigningString(
      {id, request.method, request.target, timestamp, nonce, request.body});
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    const Agent agent = ANS_TRY(LoadAgent(tx, id));
    request.params[kSignerParam] = agent.key.raw();
    if (!certs::VerifyBase64(agent.key, message, signature)) {
      return Unauthenticated("INVALID_SIGNATURE", certs::kAgentSignatureHeader,
                             "is not the agent's signature over this request");
    }
    if (id != request.Param("id")) return Forbidden("an agent may ask only for itself");
    if (!agent.owner) {
      return Fail(ErrorKind::kForbidden, "NOT_ADMITTED",
                  "an agent without an owner is never admitted");
    }
    return SpendNonce(tx, agent, nonce, signed_at, now, context.options.clock_skew);
  }));
  request.caller = "agent:" + id;
  return {};
}

}  // namespace

Result<Agent> LockSigner(const Call& call) {
  Agent agent = ANS_TRY(LockAgent(call.tx, call.request.Param("id")));
  if (agent.key.raw() == call.request.Param(kSignerParam)) return agent;
  return Unauthenticated("INVALID_SIGNATURE", certs::kAgentSignatureHeader,
                         "is by a key that has just been replaced");
}

http::Guard SignedRequests(std::shared_ptr<const Context> context) {
  return [context = std::move(context)](http::Request& request) {
    return CheckSignedRequest(*context, request);
  };
}

}  // namespace ans::identity
