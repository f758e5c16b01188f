# docker build -f deploy/Dockerfile -t dblsh .
#
# The context is a checkout, which is compiled, or an unpacked release archive, which is not.

ARG BUILDER_IMAGE=rust:1-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${BUILDER_IMAGE} AS build
WORKDIR /src
COPY . .
RUN if [ -f Cargo.toml ]; then \
      cargo build --release --locked --package dblsh && strip -o dblsh target/release/dblsh; \
    fi
RUN install -D dblsh /image/usr/local/bin/dblsh \
 && install -D -m 644 -t /image/usr/share/doc/dblsh LICENSE-* \
 && install -d -m 1777 /image/tmp \
 && install -d /empty

# Any other base brings its own C library, and the authorities with which backups verify S3.
ARG RUNTIME_IMAGE
RUN if [ "$RUNTIME_IMAGE" = scratch ]; then \
      cp --parents --dereference $(ldd dblsh | grep -o '/[^ ]*') /image \
      && for file in /etc/ssl/certs/ca-certificates.crt /usr/share/doc/libc6/copyright; do \
        if [ -f $file ]; then install -D -m 644 $file /image$file; fi; \
      done; \
    fi

FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
# A new Docker volume takes its owner from this folder.
COPY --from=build --chown=65532:65532 /empty /data
USER 65532:65532
ENV DBLSH_DATA=/data DBLSH_LISTEN=[::]:7700
EXPOSE 7700
ENTRYPOINT ["/usr/local/bin/dblsh"]
CMD ["serve"]
