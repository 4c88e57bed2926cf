# Berth's control process. Runners are installed on their machines, beside Docker.
FROM node:20.19.5-bookworm-slim AS build
WORKDIR /berth
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY src src
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts

FROM node:20.19.5-bookworm-slim
RUN apt-get update \
  && apt-get install -y --no-install-recommends ca-certificates git openssh-client \
  && rm -rf /var/lib/apt/lists/* \
  && install -d -o node -g node -m 700 /var/lib/berth
COPY --from=build /berth/package.json /berth/
COPY --from=build /berth/node_modules /berth/node_modules
COPY --from=build /berth/dist /berth/dist
RUN ln -s /berth/dist/cli/main.js /usr/local/bin/berth
USER node
ENV BERTH_HOME=/var/lib/berth BERTH_LISTEN=0.0.0.0:7780
EXPOSE 7780
CMD ["berth", "up", "--no-runner"]
