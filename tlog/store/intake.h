#pragma once
#include <optional>
#include <string_view>
#include <vector>

#include "tlog/store/sequencer.h"

namespace ans::tlog {

// Checks submissions and wraps them in envelopes, on the caller's thread and outside the
// sequencer's lock, then has the good ones sealed. `guest` is the ra_id of another registrar's
// producer, or none for our own instances. `events` is as for Log::SubmitExternal.
Result<Receipts> CheckAndSeal(const Sequencer::Dependencies& use, Sequencer& sequencer,
                              std::optional<std::string_view> guest,
                              const std::vector<Submission>& submissions,
                              const std::vector<const Json*>& events = {});

// Whether an event is one that this producer may sign.
Status CheckProducer(const EventFacts& facts, std::string_view ra_id,
                     std::string_view registrar_id);

}  // namespace ans::tlog
