# A program that only makes HTTP calls should not have to link the server and its metrics.
ans_module(base APART "^base/(http/(server|wire)|telemetry/)"
           LIBRARIES boost_context boost_url curl pqxx pq spdlog fmt prometheus-cpp-core ssl crypto
                     pthread)
