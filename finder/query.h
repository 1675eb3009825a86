#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "base/json/json.h"

// The requests of the finder's contract, checked and turned into tsquery text.
namespace ans::finder {

struct Query {
  std::string matching;  // every term and every filter
  std::string headline;  // the same, with every word in the name, a tag or a capability
  std::string ranking;   // any of the words
};

// Where a page ended.
struct Cursor {
  std::int64_t top_rank = 0;  // of the first page's first result; 0 before that page
  std::int64_t rank = INT32_MAX;
  std::string agent;
  std::string type;

  // Good only for that query.
  [[nodiscard]] std::string Token(const Query& query) const;
};

struct SearchRequest {
  Query query;
  std::int64_t page_size = 10;
  Cursor after;

  static Result<SearchRequest> Parse(const Json& body);
};

struct Facet {
  std::string field;
  std::int64_t limit = 20;
  std::int64_t min_count = 0;
};

struct ExploreRequest {
  Query query;
  std::vector<Facet> facets;

  static Result<ExploreRequest> Parse(const Json& body);
};

}  // namespace ans::finder
