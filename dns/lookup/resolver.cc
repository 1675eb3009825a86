#include "dns/lookup/resolver.h"

#include <fmt/format.h>
#include <sys/mman.h>
#include <unbound.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <mutex>

#include <atomic>
#include "base/async/fiber.h"
#include "base/openssl.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "dns/lookup/survey.h"
#include "dns/wire/data.h"
#include "dns/wire/message.h"

namespace ans::dns {
namespace {

constexpr const char* kRootAnchors = "/usr/share/dns/root.key";
constexpr int kClassIn = 1;

// libunbound takes some settings only from a file.
class MemoryFile {
 public:
  static Result<MemoryFile> Of(std::string_view content) {
    MemoryFile file;
    if (write(file.fd_.get(), content.data(), content.size()) != std::ssize(content)) {
      return SystemFailure("cannot configure the resolver");
    }
    return file;
  }
  [[nodiscard]] std::string path() const { return fmt::format("/proc/self/fd/{}", fd_.get()); }

 private:
  Descriptor fd_{memfd_create("unbound", MFD_CLOEXEC)};
};

// Starting and ending a context touches libunbound's globals, its configuration parser among them.
std::mutex& GlobalsMutex() {
  static std::mutex mutex;
  return mutex;
}

void DeleteContext(ub_ctx* context) {
  const std::lock_guard lock(GlobalsMutex());
  ub_ctx_delete(context);
}

using Context = Owned<ub_ctx, DeleteContext>;

Status Checked(int status) {
  if (status == 0) return {};
  return Unavailable(fmt::format("the resolver failed: {}", ub_strerror(status)));
}

// Zones are forwarded, never stubs, so that no referral can lead to an address of its choosing.
std::string Forward(const Name& zone, const std::vector<http::Endpoint>& servers) {
  std::string text = fmt::format("forward-zone:\n name: \"{}\"\n", zone.absolute());
  for (const auto& server : servers) {
    if (!http::IsIpAddress(server.address)) continue;
    text += fmt::format(" forward-addr: {}@{}\n", server.address, server.port);
  }
  return text;
}

// A new context for each call is the only sure way to an empty cache. It is quicker to make with
// one slab to a cache, and without the built-in reverse zones of private networks.
Result<Context> NewContext(const MemoryFile& anchors, std::string_view forwards) {
  const auto configuration = ANS_TRY(MemoryFile::Of(fmt::format(R"(server:
 trust-anchor-file: "{}"
 trust-anchor-signaling: no
 do-not-query-localhost: no
 local-zone: "test." nodefault
 local-zone: "home.arpa." nodefault
 aggressive-nsec: no
 val-log-level: 2
 outgoing-range: 64
 num-queries-per-thread: 256
 unblock-lan-zones: yes
 msg-cache-slabs: 1
 rrset-cache-slabs: 1
 key-cache-slabs: 1
 infra-cache-slabs: 1
{})",
                                                                anchors.path(), forwards)));
  Context context;
  const std::lock_guard lock(GlobalsMutex());
  context.reset(ub_ctx_create());
  if (!context) return Unavailable("cannot start a resolver");
  ANS_TRY(Checked(ub_ctx_debugout(context.get(), nullptr)));
  ANS_TRY(Checked(ub_ctx_async(context.get(), /*dothread=*/1)));
  ANS_TRY(Checked(ub_ctx_config(context.get(), configuration.path().c_str())));
  // This also loads the configuration, which would otherwise happen outside the lock.
  ANS_TRY(Checked(ub_ctx_zone_remove(context.get(), "test.")));
  return context;
}

Result<Answer> AnswerOf(const Question& question, const ub_result& result) {
  Answer answer;
  if (result.answer_packet != nullptr) {
    answer.packet.assign(static_cast<const char*>(result.answer_packet), result.answer_len);
  }
  if (result.bogus != 0) {
    answer.security = Security::kBogus;
    answer.reason = Printable(result.why_bogus != nullptr ? result.why_bogus : "validation failed");
    return answer;
  }
  if (result.rcode != wire::kNoError && result.rcode != wire::kNameError) {
    return Unavailable(fmt::format("no answer for {} {}: {}", question.name.text(),
                                   TypeName(question.type), wire::RcodeName(result.rcode)));
  }
  if (result.secure != 0) answer.security = Security::kSecure;
  const wire::Message message = ANS_TRY(wire::ParseMessage(answer.packet));
  for (const auto& entry : message.Follow(question.name.absolute(), question.type)) {
    answer.records.push_back(entry.At(question.name));
  }
  std::ranges::sort(answer.records);
  return answer;
}

struct Pending {
  Question question;
  std::optional<Result<Answer>> outcome;

  static void Finish(void* self, int status, ub_result* raw) {
    const Owned<ub_result, ub_resolve_free> result(raw);
    auto& lookup = *static_cast<Pending*>(self);
    const Status checked = Checked(status);
    lookup.outcome = checked ? AnswerOf(lookup.question, *result) : Failure(checked.error());
  }
};

Status Run(const Context& context, std::vector<Pending>& lookups, Duration timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  for (auto& lookup : lookups) {
    const std::lock_guard lock(GlobalsMutex());
    ANS_TRY(Checked(ub_resolve_async(context.get(), lookup.question.name.absolute().c_str(),
                                     std::to_underlying(lookup.question.type), kClassIn, &lookup,
                                     Pending::Finish, nullptr)));
  }
  while (std::ranges::any_of(lookups, [](const Pending& each) { return !each.outcome; })) {
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    if (left <= 0s || !async::WaitReady(ub_fd(context.get()), async::Io::kRead, left)) {
      return Unavailable("DNS gave no answer within " + FormatDuration(timeout));
    }
    ANS_TRY(Checked(ub_process(context.get())));
  }
  return {};
}

bool Usable(const Result<Answer>& answer) { return answer && answer->security != Security::kBogus; }

std::vector<std::string> InHostsFile(const Name& name) {
  std::vector<std::string> addresses;
  for (std::string line : Split(ReadFile("/etc/hosts").value_or(""), '\n')) {
    std::ranges::replace(line, '\t', ' ');
    const auto words = Split(Lower(Trim(line.substr(0, line.find('#')))), ' ');
    if (http::IsIpAddress(words[0]) && std::ranges::count(words, name.text()) != 0) {
      addresses.push_back(words[0]);
    }
  }
  return addresses;
}

}  // namespace

struct Resolver::Setup {
  ResolverOptions options;
  MemoryFile anchors;
  mutable std::atomic<std::chrono::steady_clock::time_point> walled_in_until{};

  // Nullopt if they cannot be found or reached.
  std::optional<ZoneServers> OwnServers(const Name& name) const {
    const auto began = std::chrono::steady_clock::now();
    if (!options.own_servers || began < walled_in_until.load()) return std::nullopt;
    AuthorityOptions lookups = *options.own_servers;
    lookups.resolvers = options.upstreams;
    lookups.search_upwards = false;
    const auto replies =
        Survey(std::make_shared<const AuthorityOptions>(lookups)).Ask(HostOf(name), Type::kSoa);
    ZoneServers answering;
    for (std::size_t i = 0; replies && i < replies->messages.size(); ++i) {
      answering.zone = replies->from.zone;
      if (replies->messages[i]) answering.servers.push_back(replies->from.servers[i]);
    }
    if (!answering.servers.empty()) return answering;
    // Behind a firewall that drops DNS, not every lookup should wait for that.
    const auto ended = std::chrono::steady_clock::now();
    if (ended - began >= lookups.timeout) walled_in_until = ended + 1min;
    return std::nullopt;
  }

  Status Resolve(std::vector<Pending>& lookups, const ZoneServers* at) const {
    std::string forwards = Forward(Name(), ANS_TRY(wire::ResolversOr(options.upstreams)));
    if (at != nullptr) {
      std::vector<http::Endpoint> endpoints;
      for (const auto& server : at->servers) {
        endpoints.insert(endpoints.end(), server.endpoints.begin(), server.endpoints.end());
      }
      if (endpoints.empty()) return Unavailable(at->zone.text() + " has no name server to ask");
      forwards += Forward(at->zone, endpoints);
    }
    return Run(ANS_TRY(NewContext(anchors, forwards)), lookups, options.timeout);
  }
};

Result<Resolver> Resolver::Create(const ResolverOptions& options) {
  const auto path = options.trust_anchors.empty() ? kRootAnchors : options.trust_anchors;
  const std::string text = ANS_TRY(In("DNSSEC trust anchors", ReadTextFile(path)));
  MemoryFile anchors = ANS_TRY(MemoryFile::Of(text + "\n"));
  // libunbound would take a file without an anchor, and call every answer insecure.
  std::string_view rest = text;
  bool anchored = false;
  for (std::vector<std::string_view> words; !rest.empty() && wire::TakeEntry(rest, words);) {
    anchored = anchored || std::ranges::any_of(words, [](std::string_view word) {
                 return EqualsIgnoreCase(word, "DS") || EqualsIgnoreCase(word, "DNSKEY");
               });
  }
  if (!anchored || !NewContext(anchors, "")) {
    return Invalid("DNSSEC trust anchors: " + path.string() +
                   " is not a list of DS or DNSKEY records");
  }
  return Resolver(std::make_shared<const Setup>(options, std::move(anchors)));
}

Result<Answer> Resolver::Lookup(const Name& name, Type type) const {
  return LookupAll({{name, type}}).front();
}

std::vector<Result<Answer>> Resolver::LookupAll(const std::vector<Question>& questions,
                                                const ZoneServers* at) const {
  std::vector<Pending> lookups;
  lookups.reserve(questions.size());
  for (const auto& question : questions) lookups.push_back({question, std::nullopt});
  const Status status = setup_->Resolve(lookups, at);
  std::vector<Result<Answer>> answers;
  answers.reserve(lookups.size());
  for (auto& lookup : lookups) {
    answers.push_back(lookup.outcome ? *std::move(lookup.outcome) : Failure(status.error()));
  }
  return answers;
}

std::vector<Result<Answer>> Resolver::LookupFresh(const std::vector<Question>& questions) const {
  if (questions.empty()) return {};
  if (const auto servers = setup_->OwnServers(questions.front().name)) {
    auto answers = LookupAll(questions, &*servers);
    if (std::ranges::all_of(answers, Usable)) return answers;
  }
  return LookupAll(questions);
}

std::vector<Result<Answer>> Resolver::LookupAddresses(const Name& name) const {
  const Question ipv4{name, Type::kA};
  const Question ipv6{name, Type::kAaaa};
  if (const auto servers = setup_->OwnServers(name)) {
    auto answers = LookupAll({ipv4, ipv6}, &*servers);
    if (std::ranges::all_of(answers, Usable)) return answers;
  }
  // To a cache, a signed denial of IPv6 addresses also denies the records that are to be below.
  std::vector<Result<Answer>> answers = LookupAll({ipv4});
  const Answer first = answers.front().value_or(Answer());
  if (first.security != Security::kSecure || first.records.empty() ||
      !wire::HasRouteTo(first.records.front().value)) {
    answers.push_back(Lookup(name, ipv6.type));
  }
  return answers;
}

Result<std::vector<std::string>> Resolver::Addresses(const std::string& host) const {
  if (http::IsIpAddress(host)) return std::vector{host};
  const Name name = ANS_TRY(Name::Parse(host));
  std::vector<std::string> addresses;
  if (setup_->options.upstreams.empty()) addresses = InHostsFile(name);
  if (!addresses.empty()) return addresses;
  Failure failure = Unavailable(name.text() + " has no address");
  for (const auto& answer : LookupAddresses(name)) {
    if (!answer) {
      failure = Failure(answer.error());
      continue;
    }
    if (answer->security == Security::kBogus) {
      return Unavailable("the address of " + name.text() + " fails DNSSEC: " + answer->reason);
    }
    for (const auto& record : answer->records) addresses.push_back(record.value);
  }
  if (addresses.empty()) return failure;
  return addresses;
}

}  // namespace ans::dns
