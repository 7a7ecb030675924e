# One image for every role; the first argument chooses it.
# Node is pinned to the release that the tests run on. 24.17 and 24.18 cannot verify a certificate for an IPv6 address.
ARG BASE=node:24.16.0-slim

FROM ${BASE} AS ffmpeg
COPY scripts/build-ffmpeg /
RUN /build-ffmpeg /opt/ffmpeg

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts \
  && find dist node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.tsbuildinfo' \) -delete \
  && rm -rf node_modules/@types

FROM ${BASE}
RUN apt-get update -qq \
  && apt-get install -qq --no-install-recommends libsrt1.5-gnutls \
  && apt-get clean \
  && rm -rf /var/lib/apt/lists/*
COPY --from=ffmpeg /opt/ffmpeg /usr/local
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/dist dist
# A container's volume takes its owner from this folder.
RUN ln -s /app/dist/cli/main.js /usr/local/bin/halocast && install -d -o 1000 -g 1000 /var/lib/halocast
# A number, because Kubernetes cannot check a name against runAsNonRoot.
USER 1000:1000
EXPOSE 8080 7400
ENTRYPOINT ["halocast"]
