#include "dns/ledger/publisher.h"
#include "ra/steps/steps.h"
#include "tlog/log.h"

namespace ans::ra {

// A second channel for the log's keys, so that /v1/keys need not be taken on trust.
Result<jobs::Next> PublishKeyRecords(const Context& context, const jobs::Job& job) {
  std::vector<dns::Record> records;
  if (const auto& name = context.options.key_records_name) {
    const tlog::KeysPtr keys = ANS_TRY(context.log.PublishedKeys());
    for (const std::string& text : keys->published.FingerprintRecords()) {
      records.push_back(dns::Txt(*name, text, context.options.record_ttl));
    }
  }
  ANS_TRY(context.publisher.Set(job.key, records, &job));
  // Rotations wake this job; the round is for an instance that died before it could.
  return records.empty() ? jobs::kDone : jobs::Next(context.clock.Now() + 1h);
}

}  // namespace ans::ra
