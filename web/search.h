#pragma once
#include <string>

#include "finder/finder.h"
#include "ra/context.h"

namespace ans::web {

// A summary of each sealed version of a host, newest first.
Result<Json> VersionsOf(const ra::Context& context, const std::string& host);

// What a visitor's text finds: `versions` for a name, an id or a host, `matches` for other words,
// or else `missing`. `page` is an earlier view's `next_page`, or empty. `finder` may be null.
Result<Json> SearchView(const ra::Context& context, finder::Finder* finder, const std::string& text,
                        const std::string& page);

}  // namespace ans::web
