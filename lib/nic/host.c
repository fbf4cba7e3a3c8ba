/* The kernel's side of a virtual device: the interface under it, or memif's socket file. */
#include "nic/device.h"

#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static int ask_interface(int socket, const char *interface, unsigned long what,
                         struct ifreq *answer)
{
    *answer = (struct ifreq){0};
    snprintf(answer->ifr_name, sizeof(answer->ifr_name), "%s", interface);
    return ioctl(socket, what, answer);
}

bool host_is_running(int socket, const char *interface)
{
    struct ifreq answer;

    return ask_interface(socket, interface, SIOCGIFFLAGS, &answer) == 0 &&
           answer.ifr_flags & IFF_RUNNING;
}

static int check_interface(int socket, const char *interface, uint16_t mtu, struct error *error)
{
    struct ifreq answer;

    if (ask_interface(socket, interface, SIOCGIFMTU, &answer) < 0)
        return error_from_errno(error, "cannot find interface %s in this network namespace",
                                interface);
    if (answer.ifr_mtu < mtu)
        return error_set(error, EINVAL,
                         "interface %s has an MTU of %d, not %u; lower mtu, or run "
                         "`ip link set %s mtu %u`",
                         interface, answer.ifr_mtu, mtu, interface, mtu);
    return 0;
}

/* An abstract socket, which is memif's default, goes with its process. A file stays. */
static void remove_stale_socket(int socket, const struct description *description)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct stat status;
    char role[8];
    char is_abstract[4];

    description_value(description, "role", role, sizeof(role));
    description_value(description, "socket-abstract", is_abstract, sizeof(is_abstract));
    description_value(description, "socket", address.sun_path, sizeof(address.sun_path));
    if (strcmp(role, "server") != 0 || strcmp(is_abstract, "no") != 0)
        return;
    if (lstat(address.sun_path, &status) == 0 && S_ISSOCK(status.st_mode) &&
        connect(socket, (struct sockaddr *)&address, sizeof(address)) < 0 && errno == ECONNREFUSED)
        unlink(address.sun_path);
}

int host_prepare(const struct description *description, uint16_t mtu, struct error *error)
{
    /* Of another type than memif's, so that a live server refuses it without noticing. */
    int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    int result = 0;

    if (probe < 0)
        return error_from_errno(error, "cannot make a socket");
    if (description->driver == DRIVER_MEMIF)
        remove_stale_socket(probe, description);
    if (*description->interface != '\0')
        result = check_interface(probe, description->interface, mtu, error);
    close(probe);
    return result;
}
