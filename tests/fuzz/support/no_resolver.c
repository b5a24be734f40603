/* Takes the place of getaddrinfo(), so that no name that a fuzzer makes up reaches a name server.
 */
#include <netdb.h>

int __wrap_getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                       struct addrinfo **list);

int __wrap_getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                       struct addrinfo **list)
{
    (void)name, (void)service, (void)hints, (void)list;
    return EAI_NONAME;
}
