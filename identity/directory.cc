// The key directory. The order of its checks is part of its contract.
#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/steady_clock.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "certs/platform/agent_key.h"
#include "identity/agents.h"

namespace ans::identity {
namespace {

// What each reader of the list may keep in memory.
constexpr std::int64_t kAgentsPerPiece = 500;
constexpr std::int64_t kNameBytesPerPiece = std::int64_t{16} * 1024;
constexpr std::size_t kSignatureBytes = 64;

using Answer = Result<http::Response>;

Failure Refuse(std::string code, std::string message) {
  return Fail(ErrorKind::kInvalid, std::move(code), std::move(message));
}

// For the statuses that no ErrorKind has.
http::Response Refusal(int status, std::string_view code, std::string_view message) {
  return http::JsonResponse({{"error", code}, {"message", message}}, status);
}

// The text of each of these members of the body.
Result<std::vector<std::string>> Members(const http::Request& request,
                                         std::initializer_list<std::string> names) {
  const auto body = ParseJson(request.body, request.max_json_depth);
  if (!body) return Refuse("INVALID_JSON", "body: " + body.error().message);
  if (!body->is_object()) return Refuse("INVALID_JSON", "body: must be an object");
  for (const std::string& name : names) {
    if (!body->contains(name) || body->at(name).is_null()) {
      return Refuse("MISSING_FIELD", name + ": is required");
    }
  }
  std::vector<std::string> values;
  for (const std::string& name : names) {
    const Json& value = body->at(name);
    if (!value.is_string()) return Refuse("INVALID_FIELD_TYPE", name + ": must be a string");
    values.push_back(value.get<std::string>());
  }
  return values;
}

Result<Agent> LookUp(const Context& context, std::string_view id) {
  return context.database.Read([&](db::Tx& tx) { return LoadAgent(tx, id); });
}

http::Response Mismatch() {
  return http::JsonResponse({{"valid", false}, {"reason", "signature mismatch"}});
}

Answer Register(const Context& context, const http::Request& request) {
  const auto members = ANS_TRY(Members(request, {"name", "public_key"}));
  ANS_TRY(CheckName(members[0]));
  const certs::PublicKey key = ANS_TRY(In("public_key", certs::ParseAgentKey(members[1])));
  const auto owner = request.caller.empty() ? std::nullopt : context.provider_of(request);
  const Agent agent{"a-" + NewUuid(), members[0], key, context.clock.Now(), owner};
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    ANS_TRY(ClaimKey(tx, key));
    tx.Exec(
        "INSERT INTO identity_agents (id, name, public_key, registered_at, owner) "
        "VALUES ($1, $2, $3, $4, $5)",
        {agent.id, agent.name, db::Bytes{key.raw()}, agent.registered_at, owner});
    return {};
  }));
  return http::JsonResponse(agent.entry(), 201);
}

Answer Verify(const Context& context, const http::Request& request) {
  const auto members = ANS_TRY(Members(request, {"agent_id", "payload", "signature"}));
  const Agent agent = ANS_TRY(LookUp(context, members[0]));
  const auto payload = FromBase64(members[1]);
  if (!payload) return Refuse("INVALID_BASE64", "payload: is not padded base64");
  const auto signature = FromBase64(members[2]);
  if (!signature) return Refuse("INVALID_BASE64", "signature: is not padded base64");
  if (signature->size() != kSignatureBytes) {
    return Refuse("INVALID_SIGNATURE_LENGTH", "signature: must be 64 bytes");
  }
  if (!agent.key.Verify(*payload, *signature)) return Mismatch();
  return http::JsonResponse({{"valid", true}, {"agent_id", agent.id}});
}

Answer VerifyJws(const Context& context, const http::Request& request) {
  const std::string token = ANS_TRY(Members(request, {"token"}))[0];
  const auto malformed = [](const std::string& why) {
    return Refuse("INVALID_JWS", "token: " + why);
  };
  const auto header = certs::PeekHeader(token);
  if (!header) return malformed(header.error().message);
  if (header->alg != "EdDSA") return malformed("its alg must be EdDSA");
  if (header->kid.empty()) return malformed("its kid must be the agent's id");
  const Agent agent = ANS_TRY(LookUp(context, header->kid));
  const auto signed_bytes = certs::VerifyCompact(agent.key, token);
  if (!signed_bytes) return Mismatch();
  const auto payload = ParseJson(*signed_bytes, request.max_json_depth);
  if (!payload || !payload->is_object()) return malformed("its payload must be a JSON object");
  return http::JsonResponse({{"valid", true}, {"agent_id", agent.id}, {"payload", *payload}});
}

Answer ShowEntry(const Context& context, const http::Request& request) {
  return http::JsonResponse(ANS_TRY(LookUp(context, request.Param("id"))).entry());
}

// The next agents after the position `after`, which moves on, each behind a comma. Empty at the
// end.
Result<std::string> NextPiece(const Context& context, std::int64_t& after) {
  const db::Rows rows = ANS_TRY(context.database.Query(
      "SELECT position, id, name, registered_at FROM (SELECT position, id, name, registered_at, "
      "sum(octet_length(name)) OVER (ORDER BY position ROWS UNBOUNDED PRECEDING) AS name_bytes "
      "FROM identity_agents WHERE position > $1 ORDER BY position LIMIT $2) batch "
      "WHERE name_bytes - octet_length(name) < $3 ORDER BY position",
      {after, kAgentsPerPiece, kNameBytesPerPiece}));
  std::string piece;
  for (const db::Row& row : rows) {
    after = row[0].integer();
    piece += ',';
    piece += DumpJson({{"agent_id", row[1].text()},
                       {"name", row[2].text()},
                       {"registered_at", FormatTime(row[3].time())}});
  }
  return piece;
}

// Holds one piece at a time, and no connection while the client reads. After a failure the JSON
// stays unfinished, so that no client takes a part of the list for the whole.
void StreamList(const Context& context, std::string piece, std::int64_t after,
                const http::Send& send) {
  while (send(piece)) {
    auto next = NextPiece(context, after);
    if (!next) {
      log::Warn("the list of agents was cut short", {{"error", next.error().message}});
      return;
    }
    if (next->empty()) {
      send("]}");
      return;
    }
    piece = *std::move(next);
  }
}

Answer ListAgents(const Context& context, const http::Request& /*request*/) {
  // The first piece is read now, while an outage can still be answered with its status.
  std::int64_t after = 0;
  std::string first = ANS_TRY(NextPiece(context, after));
  if (first.empty()) return http::BodyResponse("application/json", R"({"agents":[]})");
  first.replace(0, 1, R"({"agents":[)");
  http::Response response = http::BodyResponse("application/json", "");
  response.stream = [&context, first = std::move(first), after](const http::Send& send) mutable {
    StreamList(context, std::move(first), after, send);
  };
  return response;
}

Answer Health(const Context& context, Time started, Duration running) {
  const db::Rows count = ANS_TRY(
      context.database.Query("SELECT coalesce(sum(agents), 0)::bigint FROM identity_agent_counts"));
  const auto uptime = std::chrono::floor<std::chrono::seconds>(running);
  return http::JsonResponse({{"status", "ok"},
                             {"uptime_seconds", uptime.count()},
                             {"started_at", FormatTime(started)},
                             {"registered_agents", count[0][0].integer()}});
}

struct Post {
  std::string_view path;
  http::Router Routes::* router;
  Answer (*handler)(const Context&, const http::Request&);
};
constexpr std::array kPosts{Post{"/agents/register", &Routes::registering, Register},
                            Post{"/agents/verify", &Routes::open, Verify},
                            Post{"/agents/verify-jws", &Routes::open, VerifyJws}};

std::optional<http::Response> RefuseHead(const http::Request& request) {
  if (request.method != "POST") {
    return Refusal(405, "METHOD_NOT_ALLOWED", "this route takes only POST").With("Allow", "POST");
  }
  if (!Lower(request.headers.Get("Content-Type").value_or("")).starts_with("application/json")) {
    return Refusal(415, "UNSUPPORTED_MEDIA_TYPE", "Content-Type: must be application/json");
  }
  return std::nullopt;
}

}  // namespace

std::optional<http::Response> AnswerOversized(const http::Request& head, const Error& error) {
  if (std::ranges::count(kPosts, head.path, &Post::path) == 0) return std::nullopt;
  return RefuseHead(head).value_or(Refusal(413, "PAYLOAD_TOO_LARGE", error.message));
}

void AddDirectoryRoutes(Routes& routes) {
  const auto context = routes.context;
  for (const Post& post : kPosts) {
    const auto handler = [context, post](const http::Request& request) -> Answer {
      if (auto refusal = RefuseHead(request)) return *std::move(refusal);
      return post.handler(*context, request);
    };
    (routes.*post.router).Post(std::string(post.path), handler);
    // Or a GET would be taken for the lookup of an agent with this id.
    routes.open.Get(std::string(post.path), handler);
  }
  routes.open.Get("/agents/{id}",
                  [context](const http::Request& request) { return ShowEntry(*context, request); });
  routes.open.Get(
      "/agents", [context](const http::Request& request) { return ListAgents(*context, request); });
  const auto steady = std::make_shared<SteadyClock>(context->clock);
  routes.open.Get("/health", [context, steady, started = context->clock.Now(),
                              since = steady->Now()](const http::Request&) {
    return Health(*context, started, steady->Now() - since);
  });
}

}  // namespace ans::identity
