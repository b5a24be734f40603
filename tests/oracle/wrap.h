/* For a function that meson.build hands to the linker's --wrap. */
#pragma once

/* Declares its stand-in and its original with its own type, so that the compiler checks both. */
#define WRAP(name) __typeof__(name) __wrap_##name, __real_##name
