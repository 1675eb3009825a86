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

// libpq writes whenever it holds 8 kB, and the server's limit on an idle transaction runs only from
// a sync. So what lies between two syncs is one write, or one large statement (see evict.h).
constexpr std::size_t kOneWrite = 8000;

std::size_t MostBytes(const Bound& statement) {
  std::size_t bytes = 64;
  for (const Param& param : statement.params) {
    const auto& text = param.text();
    bytes += 4 + (text ? text->size() : 0);
  }
  return bytes;
}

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
  int syncs = 1;
  std::size_t unsynced = 0;
  for (const Bound& statement : statements) {
    const std::size_t bytes = MostBytes(statement);
    if (unsynced > 0 && unsynced + bytes > kOneWrite) {
      require(PQpipelineSync(handle) == 1);
      ++syncs;
      unsynced = 0;
    }
    unsynced += bytes;
    const std::vector<const char*> values = statement.Values();
    require(PQsendQueryPrepared(handle, statement.name->c_str(), static_cast<int>(values.size()),
                                values.data(), nullptr, nullptr, 0) == 1);
  }
  require(PQpipelineSync(handle) == 1);

  // The last result, or the first failure.
  Owned<PGresult, PQclear> kept;
  const auto failed = [&] { return kept && PQresultStatus(kept.get()) == PGRES_FATAL_ERROR; };
  while (syncs > 0) {
    Owned<PGresult, PQclear> result(PQgetResult(handle));
    require(PQstatus(handle) == CONNECTION_OK);
    if (!result) continue;  // between two statements
    const bool sync = PQresultStatus(result.get()) == PGRES_PIPELINE_SYNC;
    syncs -= static_cast<int>(sync);
    if (sync || failed()) continue;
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
