#pragma once
#include <functional>
#include <random>
#include <string>

namespace ans::fuzz {

using MutateBytes = std::function<std::string(std::string)>;

// Changed bytes seldom leave JSON whole, so most changes to a JSON object are made to one of its
// values instead. Texts, and all other inputs, go to `mutate_bytes`.
std::string Mutate(const std::string& input, std::mt19937& random, const MutateBytes& mutate_bytes);

}  // namespace ans::fuzz
