#pragma once
#include <node_api.h>
#include <stdbool.h>

// Adds the functions of udp.c, on a system that has what they need.
bool udp_export(napi_env env, napi_value exports);
