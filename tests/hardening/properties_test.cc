// Seeded: --gtest_random_seed=N gives other cases.
#include <algorithm>
#include <bit>
#include <cmath>
#include <nlohmann/json.hpp>
#include <random>
#include <set>

#include "base/digest.h"
#include "base/text/strings.h"
#include "ra/model/names.h"
#include "ra/model/records.h"
#include "statemachine/lifecycle.h"
#include "tests/support/expect.h"
#include "tlog/proof/merkle.h"

namespace ans::test {
namespace {

using statemachine::Effect;
using statemachine::State;

class Property : public testing::Test {
 protected:
  std::int64_t Below(std::size_t bound) { return static_cast<std::int64_t>(random_() % bound); }
  template <typename T>
  T OneOf(const std::vector<T>& choices) {
    return choices[Below(choices.size())];
  }

  std::string Label() {
    std::string label;
    for (std::int64_t left = Below(12); left >= 0; --left) {
      label += OneOf<std::string>({"a", "Z", "v", "1", "0", "v1", "b-c"});
    }
    return label;
  }

  std::string Text() {
    std::string text;
    for (std::int64_t left = Below(4); left > 0; --left) {
      text += OneOf<std::string>(
          {"a", "\"", "\\", "\n", "\x01", "\x7f", "\u00e9", "\uFB33", "\U0001F600"});
    }
    return text;
  }

  // NOLINTNEXTLINE(misc-no-recursion): `depth` bounds it
  Json Value(int depth) {
    const std::int64_t kind = Below(depth > 0 ? 6 : 4);
    const auto number = std::bit_cast<double>(random_());
    if (kind == 0) return std::isfinite(number) ? number : 0.5;
    if (kind == 1) return Below(std::size_t{1} << 53) >> Below(53);
    if (kind == 2) return Text();
    if (kind == 3) return OneOf<Json>({nullptr, true, false});
    Json value = kind == 4 ? Json::array() : Json::object();
    for (std::int64_t left = Below(5); left > 0; --left) {
      (kind == 4 ? value.emplace_back() : value[Text()]) = Value(depth - 1);
    }
    return value;
  }

  // The same value, with its members in any order, other spacing and other escapes.
  // NOLINTNEXTLINE(misc-no-recursion): as deep as the value
  std::string Respelled(const Json& value) {
    if (!value.is_structured()) return value.dump(-1, ' ', Below(2) == 0);
    std::vector<std::string> parts;
    for (const auto& [key, member] : value.items()) {
      parts.push_back((value.is_object() ? Respelled(key) + " : " : "") + Respelled(member));
    }
    if (value.is_array()) return "[ " + Join(parts, ",\n") + "]";
    std::ranges::shuffle(parts, random_);
    return "{" + Join(parts, "\t,") + " }";
  }

  std::mt19937_64 random_{static_cast<std::uint64_t>(GTEST_FLAG_GET(random_seed))};
};

TEST_F(Property, NoRunOfEventsLeavesACertificateOrAChangeUnaccountedFor) {
  std::set<State> reached;
  for (int run = 0; run < 400; ++run) {
    State state = State::kNew;
    bool sealed = false;
    bool held = false;
    bool revoked = false;
    for (int step = 0; step < 80; ++step) {
      // Most events end a life, so half of the time it is helped along.
      const auto event = Below(2) == 0 ? static_cast<statemachine::Event>(Below(5))
                                       : OneOf(statemachine::Events());
      const auto transition = statemachine::Apply(state, event);
      if (!transition) continue;
      SCOPED_TRACE(std::string(Name(state)) + " on " + std::string(Name(event)));
      const auto has = [&](Effect effect) {
        return std::ranges::count(transition->effects, effect) > 0;
      };
      ASSERT_TRUE(state == State::kNew || IsPending(state) || IsLive(state)) << "an end is final";
      ASSERT_TRUE(!sealed || has(Effect::kSeal));
      reached.insert(state = transition->to);
      sealed = sealed || has(Effect::kActivate);
      held = (held || has(Effect::kHoldIdentity)) && !has(Effect::kLiftHold);
      revoked = revoked || has(Effect::kRevokeIdentity);
      ASSERT_EQ(revoked, state == State::kRevoked || state == State::kFailed);
      ASSERT_TRUE(!IsLive(state) || (sealed && held == (state == State::kSuspended)));
      ASSERT_TRUE(!sealed || !IsPending(state));
      ASSERT_TRUE(IsLive(state) || IsPending(state) || has(Effect::kSyncRecords));
    }
  }
  EXPECT_EQ(reached.size(), statemachine::kStateCount - 1);
}

// RFC 6962, section 2.1, as it is written.
// NOLINTNEXTLINE(misc-no-recursion)
std::string TreeHash(std::span<const std::string> leaves) {
  if (leaves.size() == 1) return Sha256(std::string(1, '\0') + leaves[0]);
  const std::size_t split = std::bit_floor(leaves.size() - 1);
  return Sha256("\1" + TreeHash(leaves.first(split)) + TreeHash(leaves.subspan(split)));
}

TEST_F(Property, ProofsInAnyTreeHoldAndNoneWithABitChangedDoes) {
  std::vector<std::string> leaves;
  std::vector<std::string> roots{""};
  for (tlog::Frontier tree; tree.size() < 700; roots.push_back(tree.Root())) {
    tree.Append(tlog::LeafHash(leaves.emplace_back(std::to_string(random_()))));
  }
  const auto path_of = [&](const std::vector<tlog::Subtree>& subtrees) {
    tlog::Path path;
    for (const auto& [begin, end] : subtrees)
      path.push_back(TreeHash(std::span(leaves).subspan(begin, end - begin)));
    return path;
  };
  const auto damaged = [&](tlog::Path path) {
    char& byte = path[Below(path.size())][Below(32)];
    byte = static_cast<char>(byte ^ (1 << Below(8)));
    return path;
  };
  for (int run = 0; run < 60; ++run) {
    const std::int64_t size = 2 + Below(leaves.size() - 1);
    const std::int64_t index = Below(size);
    const std::int64_t first = 1 + Below(size - 1);
    SCOPED_TRACE(testing::Message() << index << " and " << first << " in " << size);
    ASSERT_EQ(roots[size], TreeHash(std::span(leaves).first(size)));
    const std::string leaf = tlog::LeafHash(leaves[index]);
    const tlog::Path inclusion = path_of(tlog::InclusionSubtrees(index, size));
    EXPECT_TRUE(tlog::VerifyInclusion(index, size, leaf, inclusion, roots[size]));
    EXPECT_FALSE(tlog::VerifyInclusion(index, size, leaf, damaged(inclusion), roots[size]));
    const tlog::Path growth = path_of(tlog::ConsistencySubtrees(first, size));
    EXPECT_TRUE(tlog::VerifyConsistency(first, size, roots[first], roots[size], growth));
    EXPECT_FALSE(tlog::VerifyConsistency(first, size, roots[first], roots[size], damaged(growth)));
  }
}

TEST_F(Property, EverySpellingOfAJsonValueHasOneCanonicalFormThatLosesNothing) {
  for (int run = 0; run < 1000; ++run) {
    const Json value = Value(3);
    const std::string canonical = Canonical(value);
    ASSERT_EQ(Must(ParseJson(canonical)), value) << canonical;
    ASSERT_EQ(Canonical(Must(ParseJson(Respelled(value)))), canonical);
  }
}

TEST_F(Property, ANameReadsBackAsItsPartsWhateverTheyLookLike) {
  for (int run = 0; run < 500; ++run) {
    const ra::Version version{Below(3), Below(1000), Below(12)};
    const dns::Name host = Must(dns::ParseHost(Label() + "." + Label() + ".example.test"));
    const ra::AnsName name{"a2a", Label(), Label(), Label(), version, host.Parent()};
    const ra::AnsName read = Must(ra::AnsName::Parse(name.text()));
    ASSERT_EQ(
        std::tie(read.agent_name, read.capability, read.provider_id, read.version, read.extension),
        std::tie(name.agent_name, name.capability, name.provider_id, name.version, name.extension))
        << name.text();
    const std::string short_name = ra::ShortName{version, host}.text();
    const ra::ShortName shouted = Must(ra::ShortName::Parse(Upper(short_name) + "."));
    ASSERT_EQ(std::tie(shouted.version, shouted.host), std::tie(version, host)) << short_name;
  }
}

TEST_F(Property, AVersionsRecordsAreNeverCalledStaleWhileAnotherWantsThem) {
  const ra::Options options{.registrar_id = "one", .public_url = "https://log.example.test"};
  for (int run = 0; run < 200; ++run) {
    std::vector<ra::Registration> host(1 + Below(4));
    for (std::int64_t minor = 0; ra::Registration & version : host) {
      const std::string server_key = OneOf<std::string>({"old", "new"});
      version = {
          .id = std::to_string(minor),
          .host = Must(dns::Name::Parse("a.example.test")),
          .version = {1, minor++, 0},
          .profile = {.endpoints = {OneOf<std::string>(
                          {"wss://a.example.test", "wss://a.example.test:8443"})},
                      .card_url = "https://a.example.test/" + OneOf<std::string>({"a", "b"})},
          .state = static_cast<State>(1 + Below(statemachine::kStateCount - 1)),
          .certificates = {
              {}, {.kind = ra::CertificateKind::kServer, .der = server_key, .spki = server_key}}};
    }
    std::set<dns::Record> wanted;
    for (const ra::Registration& version : host) {
      const auto records = ra::WantedRecords(options, version, host);
      EXPECT_EQ(records.empty(), !version.live() && version.state != State::kPendingDns &&
                                     version.state != State::kPendingSeal);
      wanted.insert(records.begin(), records.end());
    }
    std::ranges::shuffle(host, random_);
    for (const ra::Registration& version : host) {
      const auto stale = ra::StaleRecords(options, version, host);
      for (const dns::Record& record : stale)
        ASSERT_FALSE(wanted.contains(record)) << ZoneLine(record);
      if (version.pending()) continue;
      for (const dns::Record& record : ra::NameRecords(options, version)) {
        ASSERT_TRUE(wanted.contains(record) || std::ranges::count(stale, record) == 1)
            << ZoneLine(record);
      }
    }
  }
}

}  // namespace
}  // namespace ans::test
