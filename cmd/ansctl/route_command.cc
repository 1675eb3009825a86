#include "cmd/ansctl/route_command.h"

#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

Result<Json> ValueOf(const Parameter& parameter, const Arguments& arguments) {
  const Option& option = parameter.option;
  const std::string text = arguments.Text(option.name);
  if (parameter.kind == Parameter::Kind::kFile) {
    return ANS_TRY(In(option.name, DecodeText(ANS_TRY(arguments.File(option.name)))));
  }
  if (parameter.kind == Parameter::Kind::kBoolean) {
    if (Lower(text) != "yes" && Lower(text) != "no")
      return Invalid(option.name + ": must be yes or no");
    return Lower(text) == "yes";
  }
  if (!IsUtf8(text)) return Invalid(option.name + ": is not UTF-8");
  if (parameter.kind == Parameter::Kind::kList) return Json(Split(text, ','));
  return option.value.empty() && option.name.starts_with('-') ? Json(true) : Json(text);
}

Result<int> Call(Access access, const Route& route, const Arguments& arguments) {
  const bool has_body = route.method != "GET" && route.method != "DELETE";
  std::string path = route.path;
  std::string query = "?";
  Json body = has_body ? Json::object() : Json();
  for (const Parameter& parameter : route.parameters) {
    if (!arguments.Has(parameter.option.name)) continue;
    const Json value = ANS_TRY(ValueOf(parameter, arguments));
    const std::string encoded =
        PercentEncode(value.is_string() ? value.get<std::string>() : DumpJson(value));
    if (const auto slot = path.find("{" + parameter.member + "}"); slot != std::string::npos) {
      path.replace(slot, parameter.member.size() + 2, encoded);
    } else if (has_body) {
      body[parameter.member] = value;
    } else {
      query += "&" + parameter.member + "=" + encoded;
    }
  }
  Api api = ANS_TRY(Api::Connect(arguments, access));
  if (route.list.empty())
    return PrintResult(arguments, ANS_TRY(api.Send(route.method, path + query, body)));

  const Json all = ANS_TRY(api.List(path + query, route.list));
  if (arguments.Has("--json") || route.columns.empty())
    return PrintResult(arguments, {{route.list, all}});
  PrintTable(all, route.columns);
  return kExitOk;
}

}  // namespace

Command RouteCommand(Access access, std::string name, std::string summary, std::string example,
                     Route route) {
  std::vector<Option> options;
  options.reserve(route.parameters.size());
  for (const Parameter& parameter : route.parameters) options.push_back(parameter.option);
  return {std::move(name), std::move(summary), std::move(example),
          Api::WithOptions(access, std::move(options)),
          [access, route = std::move(route)](const Arguments& arguments) {
            return Call(access, route, arguments);
          }};
}

}  // namespace ans::cmd
