#include "finder/query.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "finder/catalog.h"
#include "finder/listing.h"
#include "finder/text.h"

namespace ans::finder {
namespace {

// The first four are the reference finder's.
constexpr std::size_t kMaxTextBytes = 4096;
constexpr std::size_t kMaxTerms = 64;
constexpr std::size_t kMaxFilterValues = 100;
constexpr std::int64_t kMaxPageSize = 100;
constexpr std::size_t kMaxWords = 256;
constexpr std::int64_t kMaxBuckets = 1000;

using Parts = std::set<std::string>;

std::string Joined(const Parts& parts, std::string_view separator) {
  return Join({parts.begin(), parts.end()}, separator);
}

Status CheckField(const std::string& field) {
  if (std::ranges::count(kFields, field) != 0) return {};
  return Invalid(fmt::format("{} is not one of {}", Quote(field), fmt::join(kFields, ", ")));
}

struct Terms {
  Parts phrases;  // of several words
  Parts headline;
  Parts words;
};

Result<Terms> ReadTerms(const std::string& text) {
  if (text.size() > kMaxTextBytes) {
    return Invalid(fmt::format("is longer than the limit of {} bytes", kMaxTextBytes));
  }
  if (!IsUtf8(text) || std::ranges::any_of(text, [](unsigned char byte) {
        return byte < ' ' && (byte < '\t' || byte > '\r');
      })) {
    return Invalid("must be printable text");
  }
  Terms terms;
  const std::string clean = Clean(text);
  if (clean.empty()) return terms;
  const std::vector<std::string> typed = Split(clean, ' ');
  std::size_t count = 0;
  for (const std::string& term : typed) {
    std::vector<std::string> phrase;
    for (const std::string& word : Words(term)) {
      phrase.push_back(WordLexeme(word));
      terms.words.insert(phrase.back());
      terms.headline.insert(HeadlineLexeme(word));
    }
    count += phrase.size();
    if (phrase.size() > 1) terms.phrases.insert(Join(phrase, " <-> "));
  }
  if (typed.size() > kMaxTerms || count > kMaxWords) {
    return Invalid(fmt::format("has more than the limit of {} terms, or of {} words within them",
                               kMaxTerms, kMaxWords));
  }
  // Punctuation alone matches nothing.
  if (count == 0) terms.headline = terms.words = {LabelLexeme("")};
  return terms;
}

Result<Parts> ReadFilter(const Fields& filter) {
  Parts conditions;
  std::size_t count = 0;
  for (const auto& [field, given] : filter.json().items()) {
    ANS_TRY(In("query.filter", CheckField(field)));
    const std::vector<std::string> values = given.is_string()
                                                ? std::vector{ANS_TRY(filter.String(field))}
                                                : ANS_TRY(filter.Strings(field));
    if (values.empty() || std::ranges::count(values, "") != 0) {
      return filter.Refuse(field, "needs at least one value, and none may be empty");
    }
    count += values.size();
    if (count > kMaxFilterValues) {
      return Invalid(
          fmt::format("query.filter: has more than the limit of {} values", kMaxFilterValues));
    }
    Parts choices;
    for (const std::string& value : values) {
      choices.insert(LabelLexeme(Label(field, Truncate(value, kMaxTextBytes))));
    }
    conditions.insert("(" + Joined(choices, " | ") + ")");
  }
  return conditions;
}

// With no text, `ranking` is empty.
Result<Query> ReadQuery(const Fields& query) {
  Terms terms = ANS_TRY(In(query.Path("text"), ReadTerms(ANS_TRY(query.String("text", "")))));
  Parts all = terms.phrases;
  if (query.Has("filter")) all.merge(ANS_TRY(ReadFilter(ANS_TRY(query.Object("filter")))));
  terms.headline.insert(all.begin(), all.end());
  all.insert(terms.words.begin(), terms.words.end());
  if (all.empty()) all.insert(LabelLexeme(Label(kFields.back(), kAttestationType)));
  return Query{Joined(all, " & "), Joined(terms.headline, " & "), Joined(terms.words, " | ")};
}

std::string Mark(const Query& query) { return Hex(Sha256(query.matching)).substr(0, 8); }

Result<Cursor> ReadToken(const std::string& token, const Query& query) {
  if (token.empty()) return Cursor();
  const std::string text = FromBase64Url(token).value_or("");
  const std::vector<std::string> parts = Split(text, ' ');
  if (parts.size() == 5 && parts[0] == Mark(query) && Printable(text) == text) {
    const std::int64_t top = ParseInt(parts[1]).value_or(0);
    const std::int64_t rank = ParseInt(parts[2]).value_or(-1);
    if (0 <= rank && rank <= top && top <= INT32_MAX) return Cursor{top, rank, parts[3], parts[4]};
  }
  return Invalid("pageToken: is not one that this query gave");
}

Result<Facet> ReadFacet(const Fields& fields) {
  Facet facet;
  facet.field = ANS_TRY(fields.String("field"));
  ANS_TRY(In(fields.Path("field"), CheckField(facet.field)));
  facet.limit = std::min(ANS_TRY(fields.Int("limit", facet.limit)), kMaxBuckets);
  if (facet.limit < 1) return fields.Refuse("limit", "must be at least 1");
  facet.min_count = ANS_TRY(fields.Int("minCount", 0));
  if (facet.min_count < 0) return fields.Refuse("minCount", "must not be negative");
  return facet;
}

}  // namespace

std::string Cursor::Token(const Query& query) const {
  return Base64Url(fmt::format("{} {} {} {} {}", Mark(query), top_rank, rank, agent, type));
}

Result<SearchRequest> SearchRequest::Parse(const Json& body) {
  const Fields fields = ANS_TRY(Fields::Of(body));
  SearchRequest request;
  request.query = ANS_TRY(ReadQuery(ANS_TRY(fields.Object("query"))));
  if (request.query.ranking.empty()) return Invalid("query.text: is required for a search");
  // Every log that this finder knows is in its index already, so the three are alike.
  const std::string federation = ANS_TRY(fields.String("federation", "auto"));
  if (federation != "auto" && federation != "referrals" && federation != "none") {
    return fields.Refuse("federation", "must be auto, referrals or none");
  }
  request.page_size = std::min(ANS_TRY(fields.Int("pageSize", request.page_size)), kMaxPageSize);
  if (request.page_size < 1) return fields.Refuse("pageSize", "must be at least 1");
  request.after = ANS_TRY(ReadToken(ANS_TRY(fields.String("pageToken", "")), request.query));
  return request;
}

Result<ExploreRequest> ExploreRequest::Parse(const Json& body) {
  const Fields fields = ANS_TRY(Fields::Of(body));
  const Json everything = Json::object();
  ExploreRequest request;
  request.query = ANS_TRY(
      ReadQuery(ANS_TRY(fields.Has("query") ? fields.Object("query") : Fields::Of(everything))));
  const Fields result_type = ANS_TRY(fields.Object("resultType"));
  for (const Fields& item : ANS_TRY(result_type.Objects("facets"))) {
    Facet facet = ANS_TRY(ReadFacet(item));
    if (std::ranges::count(request.facets, facet.field, &Facet::field) != 0) {
      return item.Refuse("field", "is asked for twice");
    }
    request.facets.push_back(std::move(facet));
  }
  if (request.facets.empty()) return result_type.Refuse("facets", "needs at least one");
  return request;
}

}  // namespace ans::finder
