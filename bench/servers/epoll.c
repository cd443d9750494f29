// A peer: the least that an echo server can cost. It answers the runner's questions as `main.ts` does, on the channel
// that Node gives a child, where a message is a line of JSON.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { BLOCK = 1 << 16, MOST_DESCRIPTORS = 1 << 16 };

// What the kernel has not taken yet. A client is not read while it has any.
typedef struct {
  char *bytes;
  long length, sent;
} Unsent;

static Unsent unsent[MOST_DESCRIPTORS];
static int poller;

static void fail(const char *what) {
  fprintf(stderr, "epoll: %s (%s)\n", what, strerror(errno));
  exit(1);
}

static void watch(int fd, int operation, int events) {
  if (epoll_ctl(poller, operation, fd, &(struct epoll_event){.events = events, .data.fd = fd})) fail("epoll_ctl");
}

static void forget_unsent(int fd) {
  free(unsent[fd].bytes);
  unsent[fd] = (Unsent){0};
}

// Returns how many bytes the kernel took, or -1 if the client has gone.
static long send_some(int fd, const char *bytes, long length) {
  long count = send(fd, bytes, length, MSG_NOSIGNAL);
  return count < 0 && errno == EAGAIN ? 0 : count;
}

// Each returns whether the client stays.
static int echo(int fd) {
  static char input[BLOCK];
  long length = recv(fd, input, BLOCK, 0);
  if (length <= 0) return length < 0 && errno == EAGAIN;
  long sent = send_some(fd, input, length);
  if (sent < 0 || sent == length) return sent >= 0;
  unsent[fd] = (Unsent){memcpy(malloc(length), input, length), length, sent};
  watch(fd, EPOLL_CTL_MOD, EPOLLOUT);
  return 1;
}

static int send_rest(int fd) {
  Unsent *rest = &unsent[fd];
  long sent = send_some(fd, rest->bytes + rest->sent, rest->length - rest->sent);
  if (sent < 0 || (rest->sent += sent) < rest->length) return sent >= 0;
  forget_unsent(fd);
  watch(fd, EPOLL_CTL_MOD, EPOLLIN);
  return 1;
}

static void answer(int channel) {
  char question[32] = {0};
  if (read(channel, question, sizeof question - 1) <= 0) exit(0);
  long figure = 0;
  if (strstr(question, "cpu")) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    figure = time.tv_sec * 1000000 + time.tv_nsec / 1000;
  } else if (strstr(question, "rss")) {
    FILE *pages = fopen("/proc/self/statm", "r");
    if (!pages || fscanf(pages, "%*d %ld", &figure) != 1) fail("statm");
    fclose(pages);
    figure *= sysconf(_SC_PAGESIZE);
  } else {
    fail("there is no heap to ask about");
  }
  dprintf(channel, "%ld\n", figure);
}

int main(void) {
  const char *channel_name = getenv("NODE_CHANNEL_FD");
  if (!channel_name) fail("start it with a channel, as the benchmark does");
  int channel = atoi(channel_name), listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  // Clients inherit these.
  setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  setsockopt(listener, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
  setsockopt(listener, IPPROTO_TCP, TCP_KEEPIDLE, &(int){60}, sizeof(int));
  struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
  if (bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, 1024)) fail("listen");
  getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address});
  poller = epoll_create1(0);
  watch(listener, EPOLL_CTL_ADD, EPOLLIN);
  watch(channel, EPOLL_CTL_ADD, EPOLLIN);
  dprintf(channel, "%d\n", ntohs(address.sin_port));

  for (;;) {
    struct epoll_event events[256];
    int ready = epoll_wait(poller, events, 256, -1);
    for (int i = 0; i < ready; i++) {
      int fd = events[i].data.fd;
      if (fd == channel) {
        answer(channel);
      } else if (fd == listener) {
        int client = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
        if (client >= MOST_DESCRIPTORS) fail("too many clients");
        if (client >= 0) watch(client, EPOLL_CTL_ADD, EPOLLIN);
      } else if (!(unsent[fd].bytes ? send_rest(fd) : echo(fd))) {
        forget_unsent(fd);
        close(fd);
      }
    }
  }
}
