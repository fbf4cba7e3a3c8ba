/*
 * How weirctl gets the DPDK port's frames, over a Unix socket of the dataplane's in data_dir. They
 * would be too many for control to pass on.
 *
 * weirctl sends a request, and gets records. When it shuts its side down, the capture ends: the
 * rest of the records follow, and the dataplane closes.
 */
#pragma once

#include "base/util.h"

#include <pcap/pcap.h>

#define CAPTURE_SOCKET_NAME "capture.sock"
#define CAPTURE_VERSION 1
#define CAPTURE_FILTER_MAX 4096
#define CAPTURE_FRAME_BYTES_MAX 16384

struct capture_request {
    uint32_t version;
    uint32_t frame_bytes; /* the most to keep of each */
    uint32_t filter_length;
    struct bpf_insn filter[CAPTURE_FILTER_MAX];
};

enum capture_kind {
    /* The first record is one of these. Their numbers are the same in every version. */
    CAPTURE_STARTED,
    CAPTURE_BUSY,
    CAPTURE_NOT_UNDERSTOOD,

    CAPTURE_FRAME, /* `kept_bytes` of it follow */
    CAPTURE_LOSS,
};

struct capture_record {
    uint32_t kind;
    uint32_t kept_bytes;
    uint64_t amount; /* a frame's whole length, or how many frames were lost */
    uint64_t wall_ns;
};
