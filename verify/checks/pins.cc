#include "verify/checks/pins.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/os/file.h"

namespace ans::verify {
namespace {

constexpr std::string_view kPinFormat = "ans-pins/1";

struct KeptPin : KeyPin {
  Time since;
};

Result<std::vector<KeptPin>> ReadPins(const std::filesystem::path& file) {
  std::vector<KeptPin> pins;
  const auto text = ANS_TRY(ReadTextFileIfThere(file));
  if (!text) return pins;
  const Json json = ANS_TRY(ParseJson(*text));
  const Fields fields = ANS_TRY(Fields::Of(json));
  if (ANS_TRY(fields.String("format")) != kPinFormat) {
    return fields.Refuse("format", fmt::format("must be {}", kPinFormat));
  }
  if (!fields.Has("pins")) return fields.Refuse("pins", "is missing");
  for (const Fields& item : ANS_TRY(fields.Objects("pins"))) {
    KeptPin& pin = pins.emplace_back();
    pin.subject = ANS_TRY(item.String("subject"));
    pin.version = ANS_TRY(item.String("version", ""));
    pin.key = ANS_TRY(item.String("key"));
    pin.since = ANS_TRY(item.Timestamp("since"));
  }
  return pins;
}

Status WritePins(const std::filesystem::path& file, const std::vector<KeptPin>& pins) {
  Json list = Json::array();
  for (const KeptPin& pin : pins) {
    list.push_back({{"subject", pin.subject}, {"key", pin.key}, {"since", FormatTime(pin.since)}});
    if (!pin.version.empty()) list.back()["version"] = pin.version;
  }
  return WriteFileAtomically(file, DumpJson({{"format", kPinFormat}, {"pins", list}}, 2) + "\n",
                             kPrivateFile);
}

// Nullopt if the pin is to be written.
std::optional<Finding> JudgePin(const std::vector<KeptPin>& pins, const KeyPin& pin,
                                PinWrite write) {
  const KeptPin* other = nullptr;
  for (const KeptPin& kept : pins) {
    if (kept.subject != pin.subject) continue;
    if (kept.key == pin.key) return Finding::Passed("kept since " + FormatTime(kept.since));
    other = &kept;
  }
  if (other != nullptr && write != PinWrite::kChange) {
    return Finding::Failed(fmt::format(
        "the key is {}, but {} has been kept since {}; if its owner confirms the change, "
        "run ansctl verify with --accept-new-key",
        pin.key, other->key, FormatTime(other->since)));
  }
  if (write != PinWrite::kNever) return std::nullopt;
  return Finding::CouldNotCheck("a first key is kept only if every other check passes");
}

Result<Finding> UsePins(const std::filesystem::path& file, const KeyPin& pin, PinWrite write,
                        Time now) {
  // The file is replaced whole, so reading needs no lock.
  if (auto finding = JudgePin(ANS_TRY(ReadPins(file)), pin, write)) return *finding;
  std::error_code ignored;  // the lock tells of a folder that is missing
  std::filesystem::create_directories(file.parent_path(), ignored);
  const Descriptor lock = ANS_TRY(LockFile(file.string() + ".lock", 10s));
  std::vector<KeptPin> pins = ANS_TRY(ReadPins(file));
  if (auto finding = JudgePin(pins, pin, write)) return *finding;

  const bool first = std::ranges::find(pins, pin.subject, &KeptPin::subject) == pins.end();
  std::erase_if(pins, [&](const KeptPin& kept) {
    return kept.subject == pin.subject && kept.version == pin.version;
  });
  pins.push_back({pin, now});
  ANS_TRY(WritePins(file, pins));
  return Finding::Passed(
      fmt::format("{}: {} is now kept", first ? "first use" : "change accepted", pin.key));
}

}  // namespace

Finding CheckPin(const std::filesystem::path& file, const KeyPin& pin, PinWrite write, Time now) {
  const auto finding = In(file.string(), UsePins(file, pin, write, now));
  return finding ? *finding : Finding::CouldNotCheck(finding.error().message);
}

}  // namespace ans::verify
