// Sums up an agent card. What ANS itself defines must be right, and the rest is read as far as it
// can be: cards are written for other readers, so a strange member costs only a note.
#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "base/digest.h"
#include "base/text/strings.h"
#include "ra/model/card_addresses.h"
#include "ra/model/profile.h"
#include "ra/model/stored.h"
#include "verify/documents.h"

namespace ans::ra {
namespace {

constexpr std::size_t kMaxSchemas = 16;
constexpr std::size_t kMaxNotes = 10;
constexpr std::size_t kMaxLabelBytes = 128;
// Every receipt carries the summary, in a header of each request. So it is kept small.
constexpr std::size_t kAddressBytes = 4096;
constexpr std::size_t kSkillBytes = 2048;
constexpr std::size_t kReservedBytes = 1200;  // for the card's URL, and the names of members

// Keys are kept in the profile, and PostgreSQL can look into no JSON that has a NUL anywhere.
Status CheckMemberNames(const Fields& object) {
  for (const auto& [name, value] : object.json().items()) {
    if (name.contains('\0')) return object.Refuse(name, "must not hold a NUL character");
  }
  return {};
}

// A2A's own, which tell how the agent talks and not what it does.
bool IsProtocolFlag(const std::string& name) {
  static const std::set<std::string> kFlags{"streaming", "pushnotifications", "extensions",
                                            "statetransitionhistory", "extendedagentcard"};
  std::string plain = Lower(name);
  std::erase(plain, '_');
  return kFlags.contains(plain);
}

Result<std::vector<std::string>> ReadCapabilities(const Fields& card, bool has_skills) {
  std::vector<std::string> names;
  const Json* list = card.Find("capabilities");
  if (list != nullptr && list->is_object()) {
    ANS_TRY(CheckMemberNames(ANS_TRY(card.Object("capabilities"))));
    for (const auto& [name, value] : list->items()) {
      // SDKs write a flag that is off as null or as an empty list. MCP writes one that is on as {}.
      const bool off = value.is_null() || value == false || value == "" || value == Json::array();
      if (!off && !(IsProtocolFlag(name) && (has_skills || value != true))) names.push_back(name);
    }
    return names;
  }
  if (auto plain = card.Strings("capabilities")) return plain;
  for (const Fields& capability : ANS_TRY(card.Objects("capabilities"))) {
    names.push_back(ANS_TRY(
        capability.String(capability.Has("id") && !capability.Has("name") ? "id" : "name")));
  }
  return names;
}

// The members of an object of objects, with their keys.
Result<std::vector<std::pair<std::string, Fields>>> Members(const Fields& card, const char* key) {
  std::vector<std::pair<std::string, Fields>> members;
  if (!card.Has(key)) return members;
  const Fields object = ANS_TRY(card.Object(key));
  ANS_TRY(CheckMemberNames(object));
  for (const auto& [name, value] : object.json().items()) {
    members.emplace_back(name, ANS_TRY(object.Object(name)));
  }
  return members;
}

// Cards write {"schema": URL, "hash": H} or {"schema": {"url": URL, "hash": H}}.
Result<Schema> ReadSchema(const std::string& protocol, const Fields& extension) {
  const auto nested = extension.Object("schema");
  const Fields& fields = nested ? *nested : extension;
  const char* url_key = nested ? "url" : "schema";
  const std::string url = ANS_TRY(fields.String(url_key));
  ANS_TRY(In(fields.Path(url_key), CheckHttpsUrl(url)));
  const std::string hash = ANS_TRY(fields.String("hash"));
  return Schema{protocol, url, FormatDigest(ANS_TRY(In(fields.Path("hash"), ParseDigest(hash))))};
}

std::string LabelIn(const Json& value) {
  if (!value.is_string()) return "";
  return Printable(Trim(Truncate(value.get_ref<const std::string&>(), kMaxLabelBytes)));
}

// A2A's skills, or the tools of an MCP server's card.
std::vector<const Json*> SkillsOf(const Fields& card) {
  std::vector<const Json*> skills;
  for (const char* key : {"skills", "tools"}) {
    const Json* list = card.Find(key);
    if (list == nullptr || !list->is_array()) continue;
    for (const Json& skill : *list) skills.push_back(&skill);
  }
  return skills;
}

// Adds to a profile for as long as a log entry has room.
class Summary {
 public:
  Summary(Profile& profile, const dns::Name& host) : profile_(profile), host_(host) {
    const std::size_t used = Stored(profile.SealedSize(host)) + kReservedBytes;
    room_ = kMaxProfileBytes - std::min(used, kMaxProfileBytes);
    for (const std::uint16_t port : profile.Ports(host)) ports_.insert(port);
  }

  void AddAddresses(const std::vector<CardAddress>& addresses) {
    std::size_t share = kAddressBytes;
    for (const auto& [path, interface, binding] : addresses) {
      const auto port = TlsPortAt(host_, interface.url);
      if (interface.url.empty()) {
        Note(path + " is not read, as it holds no absolute URL without credentials.");
      } else if (port && !ports_.contains(*port) && ports_.size() >= kMaxPorts) {
        Note(fmt::format("{} is not read: an agent has at most {} ports.", path, kMaxPorts));
      } else if (AddInterface(interface, share)) {
        if (port) ports_.insert(*port);
      } else if (!binding) {
        Note(path + " is not read: a log entry has no room for more addresses.");
      }
    }
  }

  void NoteOtherPorts(const std::vector<CardAddress>& mentions) {
    for (const CardAddress& mention : mentions) {
      const std::uint16_t port = *TlsPortAt(host_, mention.interface.url);
      if (!ports_.insert(port).second) continue;
      Note(
          fmt::format("{} is not read as an address, so port {} gets no TLSA record. If the agent "
                      "is there, list it in `endpoints` or `supportedInterfaces`.",
                      mention.path, port));
    }
  }

  void AddSkills(const std::vector<const Json*>& skills) {
    const auto member = [](const Json& skill, const char* key) {
      return skill.contains(key) ? LabelIn(skill[key]) : "";
    };
    std::size_t share = kSkillBytes;
    std::size_t left_out = 0;
    for (const Json* skill : skills) {
      std::string id = skill->is_string() ? LabelIn(*skill) : member(*skill, "id");
      if (id.empty()) id = member(*skill, "name");
      if (!AddLabel(profile_.capabilities, id, share)) ++left_out;
    }
    if (left_out > 0) Note(fmt::format("The summary has no room for {} of the skills.", left_out));
    for (const Json* skill : skills) {
      if (skill->contains("id")) AddLabel(profile_.skills, member(*skill, "name"), share);
    }
    for (const Json* skill : skills) {
      if (!skill->contains("tags")) continue;
      for (const Json& tag : (*skill)["tags"]) AddLabel(profile_.tags, LabelIn(tag), share);
    }
  }

 private:
  void Note(const std::string& text) {
    if (profile_.notes.size() >= kMaxNotes) return;
    profile_.notes.emplace_back(Truncate(text, 400));
  }

  bool Take(std::size_t bytes, std::size_t& share) {
    if (bytes > std::min(share, room_)) return false;
    share -= bytes;
    room_ -= bytes;
    return true;
  }

  bool AddInterface(const Interface& interface, std::size_t& share) {
    const auto known = std::ranges::find(profile_.interfaces, interface.url, &Interface::url);
    if (known != profile_.interfaces.end()) {
      if (known->protocol.empty()) known->protocol = interface.protocol;
      return true;
    }
    constexpr std::size_t kPunctuation = 40;
    if (!Take(2 * interface.url.size() + kPunctuation, share)) return false;
    profile_.interfaces.push_back(interface);
    if (std::ranges::count(profile_.endpoints, interface.url) == 0) {
      profile_.endpoints.push_back(interface.url);
    }
    return true;
  }

  bool AddLabel(std::vector<std::string>& labels, const std::string& label, std::size_t& share) {
    if (label.empty() || std::ranges::count(labels, label) > 0) return true;
    if (!Take(DumpJson(label).size() + 1, share)) return false;
    labels.push_back(label);
    return true;
  }

  Profile& profile_;
  const dns::Name& host_;
  std::size_t room_ = 0;
  std::set<std::uint16_t> ports_;
};

}  // namespace

Result<Profile> Profile::FromCard(const Fields& card, const dns::Name& host) {
  Profile profile;
  profile.name = ANS_TRY(card.String("name", ""));
  profile.description = ANS_TRY(card.String("description", ""));
  profile.channel = Lower(ANS_TRY(card.String("releaseChannel", profile.channel)));
  ANS_TRY(In(card.Path("releaseChannel"), dns::CheckLabel(profile.channel)));
  const std::vector<const Json*> skills = SkillsOf(card);
  profile.capabilities = ANS_TRY(ReadCapabilities(card, !skills.empty()));
  const std::vector<CardAddress> addresses = ANS_TRY(ReadAddresses(card));
  for (const CardAddress& address : addresses) {
    if (address.binding) profile.endpoints.push_back(address.interface.url);
  }
  for (const auto& [protocol, extension] : ANS_TRY(Members(card, "protocolExtensions"))) {
    profile.schemas.push_back(ANS_TRY(ReadSchema(protocol, extension)));
  }
  if (profile.schemas.size() > kMaxSchemas) {
    return card.Refuse("protocolExtensions", fmt::format("more than the limit of {}", kMaxSchemas));
  }
  profile.card_hash = FormatDigest(Sha256(Canonical(card.json())));
  if (card.json().contains("signatures")) {
    profile.unsigned_card_hash = FormatDigest(verify::HashWithoutSignatures(card.json()));
  }

  Summary summary(profile, host);
  summary.AddAddresses(addresses);
  summary.NoteOtherPorts(MentionsOf(host, card));
  summary.AddSkills(skills);
  return profile;
}

}  // namespace ans::ra
