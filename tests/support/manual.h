#pragma once
#include <string>
#include <vector>

namespace ans::test {

// The code blocks in one language of a page in `docs`, each with its final newline. `sections` are
// headings, where "" is what comes before the first; none is the whole page. Ends the test if there
// is no such block.
std::vector<std::string> CodeBlocks(const std::string& page, const std::string& language = "sh",
                                    const std::vector<std::string>& sections = {});

// The shell's blocks, as one script.
std::string Commands(const std::string& page, const std::vector<std::string>& sections = {});

}  // namespace ans::test
