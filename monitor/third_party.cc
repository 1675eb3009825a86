#include "monitor/third_party.h"

#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <mutex>
#include <nlohmann/json.hpp>
#include <set>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/os/file.h"
#include "base/steady_clock.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "monitor/progress.h"
#include "tlog/audit/audit.h"
#include "tlog/audit/remote.h"
#include "tlog/proof/event.h"
#include "tlog/proof/keys.h"
#include "tlog/proof/merkle.h"

namespace ans::monitor {
namespace {

namespace fs = std::filesystem;

// Slow checks do not count against the concurrency, but there are at most this many times as many.
constexpr int kChecksPerSlot = 8;
constexpr Duration kSaveEvery = 10s;

// Reports, one a line. A full file becomes the previous one, so both hold at most `size`.
class FeedFile {
 public:
  FeedFile(const fs::path& folder, std::int64_t size)
      : path_(folder / "feed.jsonl"), half_(std::max<std::int64_t>(size / 2, 1)) {
    std::ifstream file(path_);
    std::uintmax_t whole = 0;
    for (std::string line; std::getline(file, line) && !file.eof(); ++lines_) {
      whole += line.size() + 1;
    }
    std::error_code absent;
    fs::resize_file(path_, whole, absent);  // drops a line that a crash cut short
  }

  Status Append(const std::vector<Report>& reports) {
    std::ofstream file(path_, std::ios::app);
    for (const Report& report : reports) {
      if (lines_ >= half_) {
        file.close();
        std::error_code failed;
        fs::rename(path_, path_.parent_path() / "feed.previous.jsonl", failed);
        if (!file || failed) return Invalid("cannot rotate " + path_.string());
        file.open(path_, std::ios::app);
        lines_ = 0;
      }
      file << report.json << '\n';
      ++lines_;
    }
    return file.flush() ? Status() : Invalid("cannot write " + path_.string());
  }

 private:
  fs::path path_;
  std::int64_t half_;
  std::int64_t lines_ = 0;
};

class ThirdParty : public Source {
 public:
  ThirdParty(const ThirdPartyOptions& options, const Clock& clock, http::Client& client,
             Inspector& inspector, certs::SignerPtr key, Progress state)
      : options_(options),
        clock_(clock),
        client_(client),
        remote_(client, options.url),
        state_(std::move(state)),
        feed_(options.folder, options.monitor.feed_size),
        engine_(options.monitor, clock, inspector, *this, {std::move(key), options.worker_id},
                [this](const std::string& report) { return Submit(report); }) {}

  // Catches up with the log, and starts the checks of the hosts whose turn has come. It waits for
  // them only with `once`, so that a slow host delays no other.
  Status Step() {
    ANS_TRY(CatchUp());
    const Time now = clock_.Now();
    for (const dns::Name& host : ANS_TRY(DueHosts(now))) Start(host);
    if (options_.once) checks_.Join();
    const std::lock_guard lock(mutex_);
    ANS_TRY(std::exchange(failure_, {}));
    state_.checked_until = now;
    if (!options_.once && saved_at_ && steady_.Now() - *saved_at_ < kSaveEvery) return {};
    saved_at_ = steady_.Now();
    return WriteFileAtomically(options_.folder / "state.json", state_.Text());
  }

  Result<SealedHost> Sealed(const dns::Name& host) override {
    SealedHost agents;
    const std::string newest = [&] {
      const std::lock_guard lock(mutex_);
      return state_.hosts.at(host.text());
    }();
    bool has_newest = false;
    for (std::int64_t start = 0; start >= 0;) {
      const Json json = ANS_TRY(
          remote_.GetJson(fmt::format("/v1/log/entries?fqdn={}&start={}", host.text(), start)));
      const Fields page = ANS_TRY(Fields::Of(json));
      for (const Fields& entry : ANS_TRY(page.Objects("entries"))) {
        const std::string leaf = Canonical(ANS_TRY(entry.Object("log_entry")).json());
        const bool flagged = ANS_TRY(entry.Bool("producer_key_compromised", false));
        ANS_TRY(TakeEntry(leaf, flagged, host, agents));
        has_newest = has_newest || FormatDigest(tlog::LeafHash(leaf)) == newest;
      }
      const std::int64_t next = ANS_TRY(page.Int("next_start", -1));
      start = next > start ? next : -1;
    }
    if (!has_newest) return Unavailable("the log withholds an entry that its feed announced");
    const std::lock_guard lock(mutex_);
    if (agents.empty() && state_.hosts.at(host.text()) == newest) {
      state_.hosts.erase(host.text());
      state_.missing.erase(host.text());
    }
    return agents;
  }

  Result<Unsealed> NotSealed(const dns::Name& host) override {
    return Unsealed::FromJson(ANS_TRY(remote_.GetJson("/v1/monitor/unsealed/" + host.text())));
  }

  Result<Absences> Missing(const dns::Name& host) override {
    const std::lock_guard lock(mutex_);
    const auto found = state_.missing.find(host.text());
    return found == state_.missing.end() ? Absences() : found->second;
  }

  Status KeepMissing(const dns::Name& host, const Absences& absences) override {
    const std::lock_guard lock(mutex_);
    state_.missing.erase(host.text());
    if (!absences.empty()) state_.missing[host.text()] = absences;
    return {};
  }

 private:
  Status CatchUp() {
    auto keys = std::make_shared<const tlog::KeySet>(ANS_TRY(remote_.Keys(state_.pin)));
    {
      const std::lock_guard lock(mutex_);
      keys_ = std::move(keys);
    }
    state_.pin = keys_->Current(tlog::KeyPurpose::kLog).fingerprint();
    return tlog::Tail(
        client_, {.url = options_.url, .pin = state_.pin, .after = state_.after, .follow = false},
        [this](const Json& item) {
          const std::lock_guard lock(mutex_);
          // A log may also carry other registrars' agents, which are theirs to judge.
          if (item.contains("fqdn") && item.value("registrar_id", "") == keys_->registrar_id()) {
            state_.hosts[item.value("fqdn", "")] = item.value("leaf_hash", "");
          }
          if (item.contains("notice")) HeedNotice(item["notice"]);
          ++state_.after;
          return true;
        });
  }

  void HeedNotice(const Json& notice) {
    const Json& data = notice.at("data");
    if (notice.at("kind") == "producer_key_revoked" &&
        data.value("reason", "") == "KEY_COMPROMISE") {
      state_.compromised_keys.insert(data.value("key_id", ""));
    }
  }

  // `flagged` is not signed, but covers notices that an older release of this monitor passed over.
  Status TakeEntry(const std::string& leaf, bool flagged, const dns::Name& host,
                   SealedHost& agents) {
    const tlog::Envelope envelope = ANS_TRY(tlog::Envelope::Parse(leaf));
    std::unique_lock lock(mutex_);
    const auto keys = keys_;
    const bool compromised =
        flagged || state_.compromised_keys.contains(envelope.submission.key_id);
    lock.unlock();
    const Status verified = envelope.Verify(*keys);
    if (!verified && verified.error().code == "UNKNOWN_KEY") {
      return Unavailable("an entry is signed with a key that is newer than those we have");
    }
    ANS_TRY(verified);
    const Json event = ANS_TRY(ParseJson(envelope.submission.event));
    const tlog::EventFacts facts = ANS_TRY(tlog::CheckEvent(event));
    if (facts.host != host.text() || facts.registrar_id != keys->registrar_id()) {
      return Invalid("the log gave an entry of another host or registrar");
    }
    return ApplyEntry(envelope.submission.log_id, event, agents, compromised);
  }

  // But for those whose last check is still going.
  Result<std::vector<dns::Name>> DueHosts(Time now) {
    const std::lock_guard lock(mutex_);
    const Duration cycle = options_.monitor.cycle;
    // After the clock has gone back, nobody knows whose turn it is.
    const Time last = state_.checked_until.value_or(now);
    const Duration elapsed = options_.once || DatedAhead(last, now) ? cycle : now - last;
    std::vector<dns::Name> due;
    for (const auto& [host, leaf_hash] : state_.hosts) {
      const Duration since_turn =
          (now.time_since_epoch() - PhaseOf(Hex(Sha256(host)), cycle)) % cycle;
      if (since_turn >= elapsed || checking_.contains(host)) continue;
      due.push_back(ANS_TRY(dns::Name::Parse(host)));
    }
    return due;
  }

  void Start(const dns::Name& host) {
    const auto place = std::make_shared<std::unique_lock<async::Semaphore>>(places_);
    const std::lock_guard lock(mutex_);
    checking_.insert(host.text());
    checks_.Spawn([this, host, place] { Finish(host, In(host.text(), engine_.CheckHost(host))); });
  }

  void Finish(const dns::Name& host, const Result<std::vector<Report>>& reports) {
    const std::lock_guard lock(mutex_);
    checking_.erase(host.text());
    if (reports) {
      if (Status kept = feed_.Append(*reports); !kept) failure_ = std::move(kept);
      std::ranges::for_each(*reports, options_.on_report);
    } else if (options_.once || !reports.error().transient()) {
      failure_ = Failure(reports.error());
    } else if (!async::Cancelled()) {
      log::Warn("a host misses its turn", {{"error", reports.error().message}});
    }
  }

  Status Submit(const std::string& report) {
    http::Call call = remote_.CallTo("/v1/monitor/reports");
    call.method = "POST";
    call.headers.Set("Content-Type", "application/json");
    call.body = report;
    for (int tries = 1;; ++tries) {
      const auto answer = client_.SendForJson(call);
      if (answer) return {};
      if (answer.error().kind != ErrorKind::kRateLimited || tries == 5 || !async::Sleep(1s)) {
        return Failure(answer.error());
      }
    }
  }

  const ThirdPartyOptions& options_;
  const Clock& clock_;
  http::Client& client_;
  tlog::Remote remote_;
  Progress state_;
  SteadyClock steady_{clock_};
  std::optional<SteadyTime> saved_at_;
  std::shared_ptr<const tlog::KeySet> keys_;
  FeedFile feed_;
  Engine engine_;
  std::mutex mutex_;  // guards what checks share with Step: state, keys, feed and the next two
  std::set<std::string> checking_;
  Status failure_;
  async::Semaphore places_{kChecksPerSlot * options_.monitor.concurrency};
  async::Group checks_;
};

}  // namespace

Result<certs::PrivateKey> OpenMonitorKey(const fs::path& folder) {
  std::error_code failed;
  fs::create_directories(folder, failed);
  if (failed) return Invalid(folder.string() + ": " + failed.message());
  const Descriptor lock = ANS_TRY(LockFile(folder / ".key.lock", 10s));
  const fs::path path = folder / "monitor.key";
  if (!fs::exists(path, failed) && !failed) {
    ANS_TRY(WriteFileAtomically(path, ANS_TRY(certs::PrivateKey::Generate()).pem(), kPrivateFile));
  }
  certs::PrivateKey key =
      ANS_TRY(In(path.string(), certs::PrivateKey::Parse(ANS_TRY(ReadFile(path)))));
  ANS_TRY(WriteFileAtomically(folder / "monitor.pub", key.public_key().pem()));
  return key;
}

Status RunThirdParty(const ThirdPartyOptions& options, const Clock& clock, http::Client& client,
                     Inspector& inspector) {
  const auto key = std::make_shared<certs::PrivateKey>(ANS_TRY(OpenMonitorKey(options.folder)));
  const Descriptor lock = ANS_TRY(
      In("another monitor may be using this folder", LockFile(options.folder / ".run.lock", 1s)));
  const fs::path path = options.folder / "state.json";
  const auto saved = ANS_TRY(ReadTextFileIfThere(path));
  Progress state = saved ? ANS_TRY(In(path.string(), Progress::Parse(*saved))) : Progress();
  if (!options.pin.empty()) state.pin = options.pin;

  ThirdParty monitor(options, clock, client, inspector, key, std::move(state));
  if (options.once) return monitor.Step();
  const Duration pause = std::clamp<Duration>(options.monitor.cycle / 1000, 100ms, 10s);
  for (bool running = true; running; running = async::Sleep(pause)) {
    const Status stepped = monitor.Step();
    if (stepped) continue;
    if (!stepped.error().transient()) return stepped;
    log::Warn("the monitor will try again", {{"error", stepped.error().message}});
  }
  return {};
}

}  // namespace ans::monitor
