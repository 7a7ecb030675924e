version: v2
clean: true
plugins:
  - local: protoc-gen-ts_proto
    out: proto/generated
    opt:
      - outputServices=grpc-js
      - oneof=unions-value
      - importSuffix=.ts
      - outputPartialMethods=false
      - outputJsonMethods=false
      - exportCommonSymbols=false
      - annotateFilesWithVersion=false
      - esModuleInterop=true
