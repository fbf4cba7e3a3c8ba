/*
 * A message on the channel's socket. Control sends an inquiry, and no other until the dataplane has
 * answered it. The contents travel in a file of their own, so that a parcel of any size is sent and
 * received at once, and neither side can hold up the other by stopping halfway.
 */
#pragma once

#include "base/util.h"

#define PARCEL_LABEL_BYTES 32
#define PARCEL_BYTES_MAX (256 * MIB)

/* An inquiry's label is its name in inquiries.def. An answer has one of these. */
#define PARCEL_RESULT "result" /* JSON */
#define PARCEL_ERROR "error"   /* words */

/* How the one refusal of a configuration begins that a new dataplane would repeat. */
#define REFUSAL_FOR_PINNED_ITEMS "pinned items"

struct parcel {
    char label[PARCEL_LABEL_BYTES];
    char *bytes; /* followed by a 0; the receiver frees them */
    size_t length;
};

/* Neither blocks. Each returns 0 or a negative errno. */
int parcel_send(int socket_fd, const char *label, struct span contents);

/* Returns -EAGAIN if none is there. After any other failure the socket is of no further use. */
int parcel_receive(int socket_fd, struct parcel *parcel);
