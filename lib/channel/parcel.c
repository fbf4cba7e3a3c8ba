#include "channel/parcel.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

union fd_message {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
};

static int send_file(int socket_fd, const char *label, int fd)
{
    char padded[PARCEL_LABEL_BYTES] = "";
    union fd_message fd_message = {.bytes = {0}};
    struct msghdr message = {
        .msg_iov = &(struct iovec){padded, sizeof(padded)},
        .msg_iovlen = 1,
        .msg_control = &fd_message,
        .msg_controllen = sizeof(fd_message),
    };

    snprintf(padded, sizeof(padded), "%s", label);
    fd_message.header.cmsg_len = CMSG_LEN(sizeof(fd));
    fd_message.header.cmsg_level = SOL_SOCKET;
    fd_message.header.cmsg_type = SCM_RIGHTS;
    memcpy(fd_message.bytes + CMSG_LEN(0), &fd, sizeof(fd));
    return sendmsg(socket_fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0 ? 0 : -errno;
}

int parcel_send(int socket_fd, const char *label, struct span contents)
{
    if (contents.length > PARCEL_BYTES_MAX)
        return -EMSGSIZE;

    int fd = memfd_create("weir-parcel", MFD_CLOEXEC);

    if (fd < 0)
        return -errno;

    bool is_written = write(fd, contents.bytes, contents.length) == (ssize_t)contents.length;
    int status = is_written ? send_file(socket_fd, label, fd) : -ENOMEM;

    close(fd);
    return status;
}

static int read_contents(int fd, struct parcel *parcel)
{
    struct stat file;

    if (fstat(fd, &file) != 0 || (uint64_t)file.st_size > PARCEL_BYTES_MAX)
        return -EPROTO;
    parcel->length = (size_t)file.st_size;
    parcel->bytes = calloc(1, parcel->length + 1);
    if (parcel->bytes == NULL)
        return -ENOMEM;
    if (pread(fd, parcel->bytes, parcel->length, 0) == file.st_size)
        return 0;
    free(parcel->bytes);
    parcel->bytes = NULL;
    return -EPROTO;
}

int parcel_receive(int socket_fd, struct parcel *parcel)
{
    union fd_message fd_message = {.bytes = {0}};
    struct msghdr message = {
        .msg_iov = &(struct iovec){parcel->label, sizeof(parcel->label)},
        .msg_iovlen = 1,
        .msg_control = &fd_message,
        .msg_controllen = CMSG_LEN(sizeof(int)),
    };
    int fd = -1;

    *parcel = (struct parcel){0};

    ssize_t length = recvmsg(socket_fd, &message, MSG_CMSG_CLOEXEC | MSG_DONTWAIT);

    if (length <= 0)
        return length == 0 ? -ECONNRESET : -errno;
    if (fd_message.header.cmsg_len != CMSG_LEN(sizeof(fd)))
        return -EPROTO;
    memcpy(&fd, fd_message.bytes + CMSG_LEN(0), sizeof(fd));

    bool has_label = length == PARCEL_LABEL_BYTES && parcel->label[length - 1] == '\0';
    int status = has_label ? read_contents(fd, parcel) : -EPROTO;

    close(fd);
    return status;
}
