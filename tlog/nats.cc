#include "tlog/nats.h"

#include <fmt/format.h>
#include <nats/nats.h>

#include <mutex>
#include <thread>

#include "base/async/fiber.h"
#include "base/http/address.h"
#include "base/http/url.h"
#include "base/openssl.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "tlog/feed.h"

namespace ans::tlog {
namespace {

constexpr std::int64_t kTimeoutMillis = 2000;
constexpr std::int64_t kPage = 200;
// After a failure, after losing to another instance, and between looks at an idle stream.
constexpr Duration kPause = 1s;

constexpr metrics::Metric kPosition{"ans_log_nats_published", "Feed items known to be in NATS."};
constexpr metrics::Metric kUp{"ans_log_nats_up", "1 if the last attempt to publish went well."};

using OptionsPtr = Owned<natsOptions, natsOptions_Destroy>;

Status Check(natsStatus status, std::string_view what, jsErrCode code = {}) {
  if (status == NATS_OK) return {};
  return Unavailable(fmt::format("NATS: {}: {}{}", what, natsStatus_GetText(status),
                                 code == 0 ? "" : fmt::format(" (JetStream error {})", int{code})));
}

Status CheckNatsOptions(const NatsOptions& options) {
  if (!options.url.starts_with("nats://") && !options.url.starts_with("tls://")) {
    return Invalid("url: must start with nats:// or tls://");
  }
  if (options.stream.empty() ||
      options.stream.find_first_of(" \t\r\n.*>/\\") != std::string::npos) {
    return Invalid("stream: must be a name without spaces, dots, slashes or wildcards");
  }
  for (const std::string& part : Split(options.subject, '.')) {
    if (part.empty() || part.find_first_of(" \t\r\n*>") != std::string::npos) {
      return Invalid("subject: must be words joined by dots, without spaces or wildcards");
    }
  }
  if (!options.user.empty() + !options.token.empty() + !options.credentials_file.empty() > 1) {
    return Invalid("give only one of user, token and credentials_file");
  }
  return {};
}

bool UsesTls(const NatsOptions& options) {
  return options.url.starts_with("tls://") || !options.trusted_roots.empty();
}

// Only a warning, since the server may still insist on TLS.
void WarnOfPlainCredentials(const NatsOptions& options) {
  const std::size_t at = options.url.rfind('@');
  const bool in_url = at != std::string::npos;
  if (UsesTls(options) || (!in_url && options.user.empty() && options.token.empty())) return;
  const auto url = http::Url::Parse(in_url ? "nats://" + options.url.substr(at + 1) : options.url);
  if (url && http::IsLoopback(url->host)) return;
  log::Warn("the credential for NATS may leave this machine in the clear; use a tls:// URL");
}

Result<OptionsPtr> ClientOptionsOf(const NatsOptions& options) {
  natsOptions* raw = nullptr;
  ANS_TRY(Check(natsOptions_Create(&raw), "options"));
  OptionsPtr owned(raw);
  ANS_TRY(Check(natsOptions_SetURL(raw, options.url.c_str()), "url"));
  ANS_TRY(Check(natsOptions_SetTimeout(raw, kTimeoutMillis), "timeout"));
  // We reconnect ourselves, since we must then ask the stream where it stands.
  ANS_TRY(Check(natsOptions_SetAllowReconnect(raw, false), "reconnect"));
  ANS_TRY(Check(natsOptions_SetSendAsap(raw, true), "buffering"));
  if (!options.user.empty()) {
    ANS_TRY(Check(natsOptions_SetUserInfo(raw, options.user.c_str(), options.password.c_str()),
                  "user"));
  }
  if (!options.token.empty()) {
    ANS_TRY(Check(natsOptions_SetToken(raw, options.token.c_str()), "token"));
  }
  if (!options.credentials_file.empty()) {
    ANS_TRY(Check(
        natsOptions_SetUserCredentialsFromFiles(raw, options.credentials_file.c_str(), nullptr),
        "credentials_file"));
  }
  if (UsesTls(options)) ANS_TRY(Check(natsOptions_SetSecure(raw, true), "TLS"));
  if (!options.trusted_roots.empty()) {
    ANS_TRY(Check(natsOptions_SetCATrustedCertificates(raw, options.trusted_roots.c_str()),
                  "trusted_roots"));
  }
  return owned;
}

// One connection to the stream.
class Stream {
 public:
  Stream(const NatsOptions& options, std::string origin)
      : options_(options), origin_(std::move(origin)) {}

  Status Connect(natsOptions* client_options) {
    natsConnection* connection = nullptr;
    ANS_TRY(Check(natsConnection_Connect(&connection, client_options), "connect"));
    connection_.reset(connection);
    jsOptions js_options;
    jsOptions_Init(&js_options);
    js_options.Wait = kTimeoutMillis;
    jsCtx* context = nullptr;
    ANS_TRY(Check(natsConnection_JetStream(&context, connection, &js_options), "JetStream"));
    context_.reset(context);
    return {};
  }

  // How many items it has ever taken. That number outlives purges and limits.
  Result<std::int64_t> Length() {
    jsStreamInfo* raw = nullptr;
    jsErrCode code{};
    natsStatus status = js_GetStreamInfo(&raw, context_.get(), name(), nullptr, &code);
    if (status == NATS_NOT_FOUND) {
      const char* subject = options_.subject.c_str();
      jsStreamConfig config;
      jsStreamConfig_Init(&config);
      config.Name = name();
      config.Subjects = &subject;
      config.SubjectsLen = 1;
      status = js_AddStream(&raw, context_.get(), &config, nullptr, &code);
    }
    const Owned<jsStreamInfo, jsStreamInfo_Destroy> info(raw);
    ANS_TRY(Check(status, "stream " + options_.stream, code));
    const auto length = static_cast<std::int64_t>(info->State.LastSeq);
    if (info->State.Msgs > 0) ANS_TRY(CheckIsOurs(length - 1));
    return length;
  }

  // False if that place in the stream is taken, as it is when another instance was quicker.
  Result<bool> Publish(const Feed::Item& item) {
    const std::string id = IdOf(item.sequence_number);
    jsPubOptions expect;
    jsPubOptions_Init(&expect);
    expect.MsgId = id.c_str();
    expect.ExpectStream = name();
    expect.ExpectLastSeq = item.sequence_number;
    expect.ExpectNoMessage = item.sequence_number == 0;

    jsPubAck* raw = nullptr;
    jsErrCode code{};
    const natsStatus status = js_Publish(&raw, context_.get(), options_.subject.c_str(),
                                         item.json.data(), std::ssize(item.json), &expect, &code);
    const Owned<jsPubAck, jsPubAck_Destroy> ack(raw);
    if (status != NATS_OK && code == JSStreamWrongLastSequenceErr) return false;
    ANS_TRY(Check(status, "publish to " + options_.subject, code));
    return !ack->Duplicate;
  }

 private:
  [[nodiscard]] const char* name() const { return options_.stream.c_str(); }
  [[nodiscard]] std::string IdOf(std::int64_t sequence_number) const {
    return fmt::format("{}/{}", origin_, sequence_number);
  }

  // Going on after somebody else's message would silently leave an item out.
  Status CheckIsOurs(std::int64_t sequence_number) {
    natsMsg* raw = nullptr;
    jsErrCode code{};
    const natsStatus status =
        js_GetMsg(&raw, context_.get(), name(), sequence_number + 1, nullptr, &code);
    const Owned<natsMsg, natsMsg_Destroy> message(raw);
    if (status == NATS_NOT_FOUND) return {};
    ANS_TRY(Check(status, "read the last message", code));
    const char* id = nullptr;
    if (natsMsgHeader_Get(raw, "Nats-Msg-Id", &id) == NATS_OK && id == IdOf(sequence_number)) {
      return {};
    }
    return Conflict(fmt::format("NATS: message {} of stream {} is not from this log's feed",
                                sequence_number + 1, options_.stream));
  }

  const NatsOptions& options_;
  std::string origin_;
  Owned<natsConnection, natsConnection_Destroy> connection_;
  Owned<jsCtx, jsCtx_Destroy> context_;
};

// libnats blocks its caller, so this runs on a thread rather than a fiber.
class Publisher final : public NatsPublisher {
 public:
  Publisher(Log& log, NatsOptions options, OptionsPtr client_options)
      : log_(log),
        feed_(log),
        options_(std::move(options)),
        client_options_(std::move(client_options)),
        subscription_(log.reader().OnHead([this] { moved_.Set(); })),
        thread_([this] { Run(); }) {}

  ~Publisher() override {
    stop_.Set();
    moved_.Set();
    thread_.join();
  }

  Status health() const override {
    const std::lock_guard lock(mutex_);
    return health_ ? *health_ : Unavailable("NATS: not connected yet");
  }

 private:
  void Run() {
    do {
      Report(Session());
    } while (!stop_.WaitFor(kPause));
  }

  Status Session() {
    Stream stream(options_, log_.options().origin);
    ANS_TRY(stream.Connect(client_options_.get()));
    while (!stop_.IsSet()) {
      const std::int64_t length = ANS_TRY(stream.Length());
      metrics::Set(kPosition, {}, static_cast<double>(length));
      ANS_TRY(PublishFrom(stream, length));
    }
    return {};
  }

  // Returns when it is time to ask the stream again where it stands.
  Status PublishFrom(Stream& stream, std::int64_t next) {
    while (true) {
      moved_.Reset();
      if (stop_.IsSet()) return {};
      const Feed::Items items = ANS_TRY(feed_.From(next, kPage));
      for (const auto& item : items) {
        if (!ANS_TRY(stream.Publish(*item))) {
          stop_.WaitFor(kPause);
          return {};
        }
        metrics::Set(kPosition, {}, static_cast<double>(++next));
      }
      Report({});
      if (items.empty() && !moved_.WaitFor(kPause)) return {};
    }
  }

  void Report(const Status& status) {
    metrics::Set(kUp, {}, status ? 1 : 0);
    const std::lock_guard lock(mutex_);
    if (!status && (!health_ || health_->has_value())) {
      log::Warn("cannot publish the feed", {{"error", status.error().message}});
    }
    health_ = status;
  }

  Log& log_;
  Feed feed_;
  const NatsOptions options_;
  const OptionsPtr client_options_;
  async::Event moved_;
  async::Event stop_;
  mutable std::mutex mutex_;
  std::optional<Status> health_;
  db::Subscription subscription_;
  std::thread thread_;
};

}  // namespace

Result<std::unique_ptr<NatsPublisher>> NatsPublisher::Start(Log& log, NatsOptions options) {
  ANS_TRY(CheckNatsOptions(options));
  WarnOfPlainCredentials(options);
  Result<OptionsPtr> client_options = ClientOptionsOf(options);
  if (!client_options) return Invalid(client_options.error().message);
  return std::make_unique<Publisher>(log, std::move(options), *std::move(client_options));
}

}  // namespace ans::tlog
