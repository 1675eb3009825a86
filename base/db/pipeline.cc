#include "base/db/pipeline.h"

#include "base/openssl.h"
#include "base/text/strings.h"

namespace ans::db {
namespace {

class PipedResult final : public ResultSet {
 public:
  explicit PipedResult(Owned<PGresult, PQclear> result) : result_(std::move(result)) {}
  [[nodiscard]] std::size_t size() const override { return PQntuples(result_.get()); }
  [[nodiscard]] std::int64_t changed() const override {
    return ParseInt(PQcmdTuples(result_.get())).value_or(0);
  }
  [[nodiscard]] int Column(const char* name) const override {
    return PQfnumber(result_.get(), name);
  }
  [[nodiscard]] Cell At(std::size_t index, int column) const override {
    const PGresult* result = result_.get();
    const auto row = static_cast<int>(index);
    if (column < 0 || column >= PQnfields(result)) Throw(Internal("database: no such column"));
    if (PQgetisnull(result, row, column) != 0) return Cell(std::nullopt);
    return Cell(
        std::string_view(PQgetvalue(result, row, column), PQgetlength(result, row, column)));
  }

 private:
  Owned<PGresult, PQclear> result_;
};

}  // namespace

Bound::Bound(const std::string& name, Params params) : name(&name), params(params) {
  for (const Param& param : params) {
    if (param.text() && param.text()->contains('\0')) {
      Throw(Invalid("a value holds a NUL character"));
    }
  }
}

std::vector<const char*> Bound::Values() const {
  std::vector<const char*> values;
  values.reserve(params.size());
  for (const Param& param : params) {
    const auto& text = param.text();
    values.push_back(text ? text->c_str() : nullptr);
  }
  return values;
}

std::shared_ptr<const ResultSet> Pipe(PGconn* handle, const std::vector<Bound>& statements) {
  const auto require = [&](bool done) {
    if (!done) ThrowOutage(PQerrorMessage(handle), Fault::Cause::kConnection);
  };
  require(PQenterPipelineMode(handle) == 1);
  for (const Bound& statement : statements) {
    const std::vector<const char*> values = statement.Values();
    require(PQsendQueryPrepared(handle, statement.name->c_str(), static_cast<int>(values.size()),
                                values.data(), nullptr, nullptr, 0) == 1);
  }
  require(PQpipelineSync(handle) == 1);

  // The last result, or the first failure.
  Owned<PGresult, PQclear> kept;
  const auto failed = [&] { return kept && PQresultStatus(kept.get()) == PGRES_FATAL_ERROR; };
  while (true) {
    Owned<PGresult, PQclear> result(PQgetResult(handle));
    require(PQstatus(handle) == CONNECTION_OK);
    if (!result) continue;  // between two statements
    if (PQresultStatus(result.get()) == PGRES_PIPELINE_SYNC) break;
    if (failed()) continue;
    kept = std::move(result);
    // Without a code the error is libpq's own, and the end of the pipeline may never come.
    require(!failed() || PQresultErrorField(kept.get(), PG_DIAG_SQLSTATE) != nullptr);
  }
  require(PQexitPipelineMode(handle) == 1);
  if (failed()) {
    ThrowFor(PQresultErrorField(kept.get(), PG_DIAG_SQLSTATE), PQresultErrorMessage(kept.get()));
  }
  return std::make_shared<PipedResult>(std::move(kept));
}

}  // namespace ans::db
