ans_module(base LIBRARIES boost_context boost_url curl pqxx pq spdlog fmt prometheus-cpp-core
                          ssl crypto pthread)
